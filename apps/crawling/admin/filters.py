from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest
from unfold.contrib.filters.admin import TextFilter

from apps.crawling import domains


class DomainFilter(TextFilter):
    title = "domain"
    parameter_name = "domain"

    def queryset(self, request: HttpRequest, rows: QuerySet[Any]) -> QuerySet[Any]:
        return domains.rows_of(rows, self.value() or "")
