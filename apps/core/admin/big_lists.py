"""Lists that stay quick over millions of rows, whichever filter or order has no index."""

import json
from typing import Any

from django.core.paginator import Page, Paginator
from django.db.models import QuerySet
from django.http import HttpRequest
from django.utils.functional import cached_property
from unfold.views import ChangeList

FEW = 500
EXACT_UP_TO = 20_000


def estimated_count(rows: QuerySet[Any]) -> int:
    """Exact while counting is cheap; beyond that, the planner's estimate."""
    keys = rows.order_by().values("pk")
    counted = keys[: EXACT_UP_TO + 1].count()
    if counted <= EXACT_UP_TO:
        return counted
    plan = json.loads(keys.explain(format="json"))
    return max(counted, (plan[0] if isinstance(plan, list) else plan)["Plan"]["Plan Rows"])


class EstimatingPaginator(Paginator):
    object_list: QuerySet[Any]
    template_name = "admin/estimated_pagination.html"

    @cached_property
    def count(self) -> int:
        return estimated_count(self.object_list)

    @property
    def is_estimate(self) -> bool:
        return self.count > EXACT_UP_TO

    def page(self, number: int | str) -> Page[Any]:
        page = super().page(number)
        if self.count > FEW:
            # Sorting keys takes a third of the time of sorting whole rows.
            rows: Any = page.object_list
            page.object_list = self.object_list.filter(pk__in=list(rows.values_list("pk", flat=True)))
        return page


class NarrowingChangeList(ChangeList):
    """A filter that few rows match reads the table once, not once to count them and once to show them."""

    def get_results(self, request: HttpRequest) -> None:
        if self.has_active_filters or self.query:
            keys = list(self.queryset.order_by().values_list("pk", flat=True)[: FEW + 1])
            if len(keys) <= FEW:
                self.queryset: QuerySet[Any] = self.queryset.filter(pk__in=keys)
        super().get_results(request)
