"""Schedules, dressed like the rest of the admin."""

from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django_celery_beat import admin as _registers_its_models  # noqa: F401
from django_celery_beat import models as beat

from apps.core.admin.base import ModelAdmin
from apps.core.admin.menu import Menu, Section

admin.site.unregister(
    [beat.PeriodicTask, beat.IntervalSchedule, beat.CrontabSchedule, beat.SolarSchedule, beat.ClockedSchedule]
)


@admin.register(beat.PeriodicTask)
class ScheduleAdmin(ModelAdmin):
    """A deleted schedule would come back at the next start, so staff switch one off instead."""

    menu = Menu(Section.SYSTEM, "schedule", 50, "Schedules")
    list_display = ["name", "description", "scheduler", "enabled", "last_run_at"]
    list_select_related = ["interval", "crontab"]
    search_fields = ["name"]
    ordering = ["name"]
    fields = ["name", "description", "enabled", "interval", "crontab", "last_run_at"]
    readonly_fields = ["name", "description", "last_run_at"]

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


admin.site.register([beat.IntervalSchedule, beat.CrontabSchedule], ModelAdmin)
