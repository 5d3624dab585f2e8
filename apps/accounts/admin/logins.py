from typing import Any

from axes.models import AccessAttempt
from django.contrib import admin
from django.http import HttpRequest

from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section


@admin.register(AccessAttempt)
class FailedLoginAdmin(ReadOnlyAdmin):
    """Deleting a row lifts its lock-out."""

    menu = Menu(Section.PEOPLE, "lock", 70, "Failed logins")
    list_display = fields = ["username", "ip_address", "failures_since_start", "attempt_time"]
    search_fields = ["username", "ip_address"]

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("axes.delete_accessattempt")
