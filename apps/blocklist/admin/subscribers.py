from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from unfold.decorators import display

from apps.blocklist import subscribers
from apps.blocklist.admin.forms import SubscriberForm
from apps.blocklist.models import Subscriber
from apps.core.admin.base import ModelAdmin
from apps.core.admin.menu import Menu, Section


@admin.register(Subscriber)
class SubscriberAdmin(ModelAdmin):
    menu = Menu(Section.BLOCKLIST, "link", 50, "Subscription URLs")
    list_display = ["name", "state", "last_used_at", "created_by", "created_at"]
    list_select_related = ["created_by"]
    search_fields = ["name"]
    ordering = ["-created_at"]
    actions = ["revoke"]
    readonly_fields = ["last_used_at", "revoked_at", "created_by", "created_at"]
    fields = ["name", *readonly_fields]

    @display(description="State", label={"active": "success", "revoked": "danger"})
    def state(self, subscriber: Subscriber) -> str:
        return "revoked" if subscriber.revoked_at else "active"

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def save_model(self, request: HttpRequest, obj: Subscriber, form: Any, change: bool) -> None:
        obj.save(update_fields=["name"])  # Never undo a revocation made meanwhile.

    def add_view(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if not self.has_add_permission(request):
            raise PermissionDenied

        def issue(answers: dict[str, Any]) -> HttpResponse:
            subscriber, token = subscribers.issue(answers["name"], user=self.staff_member(request))
            title = f"Subscription URLs for {subscriber}"
            return self.page(request, "blocklist/subscription.html", title, urls=subscribers.urls(token))

        intro = "For Pi-hole, AdGuard Home and others that cannot send a key. It can read the exports only."
        return self.ask(
            request, SubscriberForm, issue, title="New subscription URL", intro=intro, submit="Create"
        )

    @admin.action(description="Revoke", permissions=["change"])
    def revoke(self, request: HttpRequest, selected: QuerySet[Subscriber]) -> None:
        self.message_user(request, f"Revoked: {subscribers.revoke(selected):,}.")
