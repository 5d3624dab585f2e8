from django.contrib import admin
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html, format_html_join
from unfold.decorators import action, display

from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section
from apps.devices import enrollments, options
from apps.devices.admin.base import RecordAdmin
from apps.devices.models import ChangeRequest, Enrollment, Partnership


def options_table(values: options.Values) -> str:
    rows = format_html_join("", '<tr><td class="og-code">{}</td><td>{}</td></tr>', sorted(values.items()))
    return format_html('<table class="og-table">{}</table>', rows) if values else "-"


@admin.register(Enrollment)
class EnrollmentAdmin(RecordAdmin):
    menu = Menu(Section.DEVICES, "shield_person", 20)
    list_display = ["device", "owner", "tier", "approver", "state", "created_at", "ended_at"]
    list_select_related = ["device", "owner", "approver"]
    list_filter = ["status", "tier"]
    search_fields = ["device__hostname", "owner__email", "approver__email"]
    search_help_text = "The hostname, or the owner's or approver's email"
    ordering = ["-created_at"]
    actions_detail = ["release"]
    fields = ["id", *list_display, "settings"]

    @display(description="Status", label={"active": "success", "unenrolling": "warning", "suspended": "info"})
    def state(self, enrollment: Enrollment) -> str:
        return enrollment.status

    @display(description="Settings")
    def settings(self, enrollment: Enrollment) -> str:
        return options_table(enrollment.configuration)

    @action(description="Release the device", permissions=["act"], icon="lock_open")
    def release(self, request: HttpRequest, object_id: str) -> HttpResponse:
        intro = (
            "This ends the enrollment at once, with no wait or approval, and tells both people. "
            "It is meant for when the approver cannot be reached."
        )
        staff, selected = self.staff_member(request), self.only(request, object_id)
        return self.act_on(request, selected, lambda each: enrollments.release(each, staff), "Release", intro)


@admin.register(ChangeRequest)
class ChangeRequestAdmin(ReadOnlyAdmin):
    menu = Menu(Section.DEVICES, "pending_actions", 30, "Requests")
    list_display = ["requested_at", "enrollment__owner", "enrollment__device", "kind", "state", "delay_until"]
    list_select_related = ["enrollment__owner", "enrollment__device"]
    list_filter = ["status", "kind"]
    search_fields = ["enrollment__owner__email"]
    search_help_text = "The owner's email"
    ordering = ["-requested_at"]
    fields = [
        "enrollment",
        "kind",
        "asked",
        "state",
        "requested_at",
        "delay_until",
        "decided_at",
        "decided_by",
    ]

    @display(description="Status", label={"Pending": "warning", "Approved": "success", "Denied": "danger"})
    def state(self, request: ChangeRequest) -> str:
        return request.get_status_display()

    @display(description="Settings asked for")
    def asked(self, request: ChangeRequest) -> str:
        return options_table(request.changes)


@admin.register(Partnership)
class PartnershipAdmin(ReadOnlyAdmin):
    menu = Menu(Section.DEVICES, "handshake", 40)
    list_display = ["inviter", "email", "state", "invited_at", "accepted_at", "ended_at"]
    list_select_related = ["inviter"]
    list_filter = ["status"]
    search_fields = ["inviter__email", "email"]
    search_help_text = "Either person's email"
    ordering = ["-invited_at"]
    fields = [*list_display, "invitee", "expires_at"]

    @display(description="Status", label={"active": "success", "invited": "info"})
    def state(self, partnership: Partnership) -> str:
        return partnership.status
