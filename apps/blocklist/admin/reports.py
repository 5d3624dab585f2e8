from typing import Any

from django.contrib import admin, messages
from django.core.exceptions import PermissionDenied
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, path
from unfold.contrib.filters.admin import ChoicesDropdownFilter
from unfold.decorators import display

from apps.blocklist import reports
from apps.blocklist.admin.forms import VerdictForm
from apps.blocklist.models import Kind, PendingReport, Report
from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section
from apps.core.errors import BadInput, Refusal


@admin.register(Report)
class ReportAdmin(ReadOnlyAdmin):
    menu = Menu(Section.BLOCKLIST, "flag", 25)
    # Not who reported it: a report tells what a person has browsed.
    fields = list_display = [
        "domain",
        "status_shown",
        "heuristic",
        "reported_at",
        "reviewed_by",
        "reviewed_at",
    ]
    list_select_related = ["reviewed_by"]
    list_filter = [("status", ChoicesDropdownFilter)]
    search_fields = ["domain"]
    ordering = ["-pk"]

    @display(description="Status", label={"pending": "warning", "confirmed": "success", "rejected": "danger"})
    def status_shown(self, report: Report) -> str:
        return report.status


@admin.register(PendingReport)
class ReviewQueueAdmin(ReadOnlyAdmin):
    menu = Menu(Section.BLOCKLIST, "rule", 20)

    def get_urls(self) -> list[URLPattern]:
        view = self.admin_site.admin_view(self.changelist_view)
        return [path("", view, name="blocklist_pendingreport_changelist")]

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.has_perm("blocklist.view_report")

    def changelist_view(self, request: HttpRequest, extra_context: Any = None) -> HttpResponse:
        may_settle = request.user.has_perm("blocklist.change_report")
        if not self.has_view_permission(request) or (request.method == "POST" and not may_settle):
            raise PermissionDenied
        if request.method == "POST":
            try:
                self._settle(request)
            except Refusal as error:
                self.message_user(request, str(error), messages.ERROR)
            return redirect(request.get_full_path())
        page = Paginator(reports.queue(), self.list_per_page).get_page(request.GET.get("page"))
        domains = [group["domain"] for group in page]
        blocks, allows = reports.covering(domains, Kind.BLOCK), reports.covering(domains, Kind.ALLOW)
        groups = [
            group | {"entry": allows.get(group["domain"]) or blocks.get(group["domain"])} for group in page
        ]
        return self.page(
            request, "blocklist/queue.html", "Review queue", page=page, groups=groups, may_settle=may_settle
        )

    def _settle(self, request: HttpRequest) -> None:
        form = VerdictForm(request.POST)
        if not form.is_valid():
            raise BadInput(" ".join(str(error) for errors in form.errors.values() for error in errors))
        answers = form.cleaned_data
        count = reports.settle(**answers, user=self.staff_member(request))
        self.message_user(
            request, f"Reports of {answers['domain']} settled as {answers['verdict']}: {count:,}."
        )
