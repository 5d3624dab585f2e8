"""A function of `controls` as an action on a selection, and as a button on a task's page."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import admin, messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from unfold.decorators import action

from apps.core.admin.base import ModelAdmin
from apps.core.admin.links import page_url
from apps.crawling import controls
from apps.crawling.models import CrawlTask, Status, TaskQuerySet
from apps.crawling.models.states import TRANSITIONS


def bulk_action(label: str, control: Callable[..., int], form: type[forms.Form] | None = None) -> Any:
    @admin.action(description=label, permissions=["change"])
    def run(self: ModelAdmin, request: HttpRequest, tasks: TaskQuerySet) -> HttpResponse:
        def apply(answers: dict[str, Any]) -> HttpResponse:
            if progress := self.hand_off(request, tasks, control, label, **answers):
                return progress
            selected = tasks.count()
            done = control(tasks, **answers)
            rest = "" if done >= selected else " The others' state does not allow it."
            level = messages.WARNING if rest else messages.SUCCESS
            self.message_user(request, f"{label}: {done:,} of {selected:,} done.{rest}", level)
            return redirect(request.get_full_path())

        return self.ask(request, form, apply, title=label, submit="Apply") if form else apply({})

    return run


def button(name: str, label: str, control: Callable[..., int]) -> Any:
    def run(self: ModelAdmin, request: HttpRequest, object_id: str) -> HttpResponse:
        task = self.only(request, object_id).get()

        def apply() -> HttpResponse:
            self.message_user(request, f"{task} is now {controls.apply_to_one(task, control).status}.")
            return redirect(page_url(task))

        return self.confirm(request, apply, title=f"{label}: {task}", intro=task.url, submit="Confirm")

    return action(description=label, url_path=name, permissions=["change"])(run)


def buttons_for(task: CrawlTask) -> set[str]:
    """The names of the buttons that the task's state allows."""
    moves = TRANSITIONS[Status(task.status)]
    allowed = {
        "restart": True,
        "restart-parsing": bool(task.html_path),
        "pause": Status.PAUSED in moves,
        "resume": task.status == Status.PAUSED,
        "cancel": Status.CANCELLED in moves,
    }
    return {name for name, is_allowed in allowed.items() if is_allowed}
