from typing import Any

from django.http import HttpRequest
from unfold.decorators import display

from apps.core.admin.base import ModelAdmin
from apps.core.outbound.urls import masked


class DownloadAdmin(ModelAdmin):
    """For a model whose `url` may hold a vendor's token. Only those who may change it get all of it."""

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        fieldsets = super().get_fieldsets(request, obj)
        if obj is None or self.has_change_permission(request, obj):
            return fieldsets
        return [
            (
                title,
                options | {"fields": ["masked_url" if row == "url" else row for row in options["fields"]]},
            )
            for title, options in fieldsets
        ]

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return [*super().get_readonly_fields(request, obj), "masked_url"]

    def get_search_fields(self, request: HttpRequest) -> list[str]:
        """A search would spell the token out, a letter at a time."""
        return ["name", "url"] if self.has_change_permission(request) else ["name"]

    @display(description="URL")
    def masked_url(self, obj: Any) -> str:
        return masked(obj.url)
