from typing import Any

import django_filters
from django.db import models
from django_filters import rest_framework


class FilterSet(rest_framework.FilterSet):
    """Filters a relation by its id, so that the browsable API never draws a select box of every row."""

    @classmethod
    def filter_for_lookup(cls, field: Any, lookup_type: str) -> tuple[Any, dict[str, Any]]:
        if not isinstance(field, models.ForeignKey):
            return super().filter_for_lookup(field, lookup_type)
        if isinstance(field.target_field, models.UUIDField):
            return django_filters.UUIDFilter, {}
        if isinstance(field.target_field, models.CharField):
            return django_filters.CharFilter, {}
        return django_filters.NumberFilter, {"decimal_places": 0, "max_digits": 18}


class FilterBackend(rest_framework.DjangoFilterBackend):
    filterset_base = FilterSet
