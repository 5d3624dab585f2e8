"""Base classes for the admin."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.contrib.admin.helpers import ACTION_CHECKBOX_NAME
from django.core.exceptions import BadRequest, ValidationError
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils.text import capfirst
from unfold import admin as unfold

from apps.core import jobs
from apps.core.admin.big_lists import EstimatingPaginator, NarrowingChangeList
from apps.core.admin.menu import Menu
from apps.core.encryption import EncryptedTextField
from apps.core.errors import Refusal


class ModelAdmin(unfold.ModelAdmin):
    menu: Menu | None = None
    paginator: type = EstimatingPaginator
    show_full_result_count = False
    show_facets = admin.ShowFacets.NEVER
    list_per_page = 50
    list_filter_submit = True
    after_bulk = ""  # A reminder to add to each bulk action's message.

    def get_changelist(self, request: HttpRequest, **kwargs: Any) -> type[NarrowingChangeList]:
        return NarrowingChangeList

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        """For someone who may only look, Django would print each field's value, a secret's too."""
        fieldsets = super().get_fieldsets(request, obj)
        if obj is None or self.has_change_permission(request, obj):
            return fieldsets
        secret = [field.name for field in self.opts.fields if isinstance(field, EncryptedTextField)]
        return [
            (title, options | {"fields": [row for row in options["fields"] if row not in secret]})
            for title, options in fieldsets
        ]

    def changelist_url(self) -> str:
        return reverse(f"admin:{self.opts.app_label}_{self.opts.model_name}_changelist")

    def staff_member(self, request: HttpRequest) -> Any:
        """The user behind an admin request, who is never anonymous."""
        return request.user

    def only(self, request: HttpRequest, object_id: str) -> QuerySet[Any]:
        """One object as a selection, so that a button on its page can reuse a bulk action."""
        if (found := self.get_object(request, object_id)) is None:
            raise Http404
        return self.get_queryset(request).filter(pk=found.pk)

    def response_action(self, request: HttpRequest, queryset: Any) -> HttpResponse | None:
        try:
            for key in request.POST.getlist(ACTION_CHECKBOX_NAME):
                self.opts.pk.to_python(key)
        except ValidationError:
            raise BadRequest from None
        try:
            return super().response_action(request, queryset)
        except Refusal as error:
            self.message_user(request, str(error), messages.ERROR)
            return HttpResponseRedirect(request.get_full_path())

    def hand_off(
        self,
        request: HttpRequest,
        rows: QuerySet[Any],
        operation: Callable[..., int],
        label: str,
        **arguments: Any,
    ) -> HttpResponse | None:
        """If the selection is too large to wait for, give it to the worker and show the job's progress."""
        if rows.order_by()[: jobs.BATCH + 1].count() <= jobs.BATCH:
            return None
        title = f"{capfirst(self.opts.verbose_name_plural)}: {label.lower()}"
        job = jobs.start(title, operation, rows, by=request.user, **arguments)
        return HttpResponseRedirect(reverse("admin:core_job_change", args=[job.pk]))

    def in_bulk(
        self,
        request: HttpRequest,
        rows: QuerySet[Any],
        operation: Callable[..., int],
        done: str,
        **arguments: Any,
    ) -> HttpResponse:
        """Run `operation(rows, **arguments)`, here or in the worker. `done` is a word such as "Disabled"."""
        if progress := self.hand_off(request, rows, operation, done, **arguments):
            return progress
        self.message_user(request, f"{done}: {operation(rows, **arguments):,}. {self.after_bulk}".strip())
        return HttpResponseRedirect(request.get_full_path())

    def ask(
        self,
        request: HttpRequest,
        form_class: type[forms.Form],
        then: Callable[[dict[str, Any]], Any],
        *,
        title: str,
        submit: str,
        intro: str = "",
    ) -> Any:
        """Show a form on a page of its own, and return `then(cleaned_data)` once it is valid.

        It serves bulk actions, whose selection it carries along, and buttons, which arrive by GET and so
        must not change anything by themselves. A `Refusal` from `then` is shown on the form.
        """
        form = form_class(request.POST, request.FILES) if "_answered" in request.POST else form_class()
        if form.is_valid():
            try:
                return then(form.cleaned_data)
            except Refusal as error:
                form.add_error(None, str(error))
        carried = [
            (name, value)
            for name in ("action", "select_across", "index", ACTION_CHECKBOX_NAME)
            for value in request.POST.getlist(name)
        ]
        return self.page(
            request, "admin/ask.html", title, form=form, submit_label=submit, intro=intro, carried=carried
        )

    def page(self, request: HttpRequest, template: str, title: str, **context: Any) -> TemplateResponse:
        common = {"title": title, "opts": self.opts, "back_url": self.changelist_url()}
        return TemplateResponse(request, template, self.admin_site.each_context(request) | common | context)


class ReadOnlyAdmin(ModelAdmin):
    """For records that only services write."""

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False
