from typing import Any

from django import forms
from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from unfold import widgets
from unfold.decorators import display

from apps.accounts import keys
from apps.accounts.models import ApiKey, User
from apps.core.admin.base import ModelAdmin
from apps.core.admin.filters import state_filter
from apps.core.admin.forms import Autocomplete, text_field
from apps.core.admin.menu import Menu, Section


class NewKeyForm(forms.Form):
    user = forms.ModelChoiceField(
        User.objects.filter(is_active=True),
        widget=Autocomplete(ApiKey._meta.get_field("user"), admin.site),
    )
    label = text_field(max_length=128)
    expires_at = forms.DateTimeField(
        required=False,
        help_text="In UTC. Empty: it never expires.",
        widget=widgets.UnfoldAdminTextInputWidget({"type": "datetime-local"}),
    )


@admin.register(ApiKey)
class ApiKeyAdmin(ModelAdmin):
    menu = Menu(Section.PEOPLE, "key", 20)
    list_display = ["__str__", "label", "user", "state", "last_used_at", "expires_at", "created_at"]
    list_select_related = ["user"]
    list_filter = [state_filter("revoked_at", "state", empty="Not revoked", filled="Revoked")]
    search_fields = ["label", "prefix", "user__email"]
    ordering = ["-created_at"]
    actions = ["revoke"]
    fields = ["user", "prefix", "label", "expires_at", "revoked_at", "last_used_at", "created_at"]
    readonly_fields = ["user", "prefix", "revoked_at", "last_used_at", "created_at"]

    @display(description="State", label={"active": "success", "revoked": "danger", "expired": "warning"})
    def state(self, key: ApiKey) -> str:
        return "active" if key.is_active else "revoked" if key.revoked_at else "expired"

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if not self.has_add_permission(request):
            raise PermissionDenied

        def issue(answers: dict[str, Any]) -> HttpResponse:
            # Shown in this reply alone: a message would pass through the session or a cookie.
            key, secret = keys.issue(**answers)
            self.log_addition(request, key, [{"added": {}}])
            return self.page(request, "accounts/new_key.html", "New API key", key=key, secret=secret)

        return self.ask(request, NewKeyForm, issue, title="New API key", submit="Create the key")

    @admin.action(description="Revoke", permissions=["change"])
    def revoke(self, request: HttpRequest, selected: QuerySet[ApiKey]) -> None:
        self.message_user(request, f"Keys revoked: {keys.revoke(selected):,}.")
