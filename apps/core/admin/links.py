from django.db.models import Model
from django.urls import reverse
from django.utils.html import format_html


def list_url(model: type[Model], **filters: object) -> str:
    return reverse(f"admin:{model._meta.app_label}_{model._meta.model_name}_changelist", query=filters)


def page_url(row: Model) -> str:
    return reverse(f"admin:{row._meta.app_label}_{row._meta.model_name}_change", args=[row.pk])


def link(url: str, text: object) -> str:
    return format_html('<a class="og-link" href="{}">{}</a>', url, text)
