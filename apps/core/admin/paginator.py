import json
from typing import Any

from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.utils.functional import cached_property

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
