from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.utils.html import format_html
from unfold.decorators import display

from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section
from apps.core.models import Job


@admin.register(Job)
class JobAdmin(ReadOnlyAdmin):
    """Any member of staff can follow the jobs that they started."""

    menu = Menu(Section.SYSTEM, "pending_actions", 20)
    list_display = fields = ["title", "progress", "error", "started_by", "created_at", "finished_at"]
    list_select_related = ["started_by"]
    ordering = ["-id"]

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return request.user.is_staff

    def get_queryset(self, request: HttpRequest) -> QuerySet[Job]:
        jobs = super().get_queryset(request)
        return jobs if request.user.has_perm("core.view_job") else jobs.filter(started_by=request.user)

    @display(description="Progress")
    def progress(self, job: Job) -> str:
        text = f"{job.done:,} of {job.total:,}"
        return format_html('<progress value="{}" max="{}"></progress> {}', job.done, job.total, text)

    def render_change_form(
        self, request: HttpRequest, context: Any, *args: Any, **kwargs: Any
    ) -> HttpResponse:
        response = super().render_change_form(request, context, *args, **kwargs)
        if not kwargs["obj"].finished_at:
            response["Refresh"] = "2"
        return response
