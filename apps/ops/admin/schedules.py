"""Schedules, dressed like the rest of the admin."""

from datetime import datetime
from typing import Any

from django.contrib import admin
from django.http import HttpRequest
from django_celery_beat import admin as _registers_its_models  # noqa: F401
from django_celery_beat import models as beat
from unfold.decorators import display

from apps.core.admin.base import ModelAdmin
from apps.core.admin.menu import Menu, Section

LABELS = {"interval": "Interval", "crontab": "Or a cron schedule"}
HELP = {"enabled": "", "interval": "", "crontab": "Leave one of the two empty."}

admin.site.unregister(
    [beat.PeriodicTask, beat.IntervalSchedule, beat.CrontabSchedule, beat.SolarSchedule, beat.ClockedSchedule]
)


@admin.register(beat.PeriodicTask)
class ScheduleAdmin(ModelAdmin):
    """A deleted schedule would come back at the next start, so staff switch one off instead."""

    menu = Menu(Section.SYSTEM, "schedule", 50, "Schedules")
    list_display = ["title", "does", "when", "enabled", "last_run"]
    list_select_related = ["interval", "crontab"]
    search_fields = ["name"]
    ordering = ["name"]
    fields = ["title", "does", "enabled", "interval", "crontab", "last_run"]
    readonly_fields = ["title", "does", "last_run"]

    def get_form(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        return super().get_form(request, *args, labels=LABELS, help_texts=HELP, **kwargs)

    @display(description="Task", ordering="name")
    def title(self, schedule: beat.PeriodicTask) -> str:
        return schedule.name

    @display(description="What it does")
    def does(self, schedule: beat.PeriodicTask) -> str:
        return schedule.description

    @display(description="Runs")
    def when(self, schedule: beat.PeriodicTask) -> str:
        return str(schedule.scheduler)

    @display(description="Last noted run")
    def last_run(self, schedule: beat.PeriodicTask) -> datetime | str:
        """Beat saves it only every three minutes."""
        return schedule.last_run_at or "-"

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


admin.site.register([beat.IntervalSchedule, beat.CrontabSchedule], ModelAdmin)
