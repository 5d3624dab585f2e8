from collections.abc import Callable
from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from apps.core.admin.base import ReadOnlyAdmin


class RecordAdmin(ReadOnlyAdmin):
    """No form edits these rows, since that would pass by the wait or the approval. Actions call services."""

    def has_act_permission(self, request: HttpRequest, object_id: str | None = None) -> bool:
        return request.user.has_perm(f"devices.change_{self.opts.model_name}")

    def act_on(
        self, request: HttpRequest, rows: QuerySet[Any], act: Callable[[Any], object], verb: str, intro: str
    ) -> HttpResponse:
        count = rows.count()
        which = f"“{rows[0]}”" if count == 1 else f"{count:,} {self.opts.verbose_name_plural}"

        @transaction.atomic
        def carry_out() -> HttpResponse:
            for row in rows:
                act(row)
            self.message_user(request, f"Done: {verb.lower()} {which}.")
            return redirect(self.changelist_url())

        return self.confirm(request, carry_out, title=f"{verb} {which}?", submit=verb, intro=intro)
