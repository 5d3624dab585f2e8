from datetime import timedelta
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from apps.crawling import durations
from apps.crawling.products import plain


class FrequencyField(serializers.DurationField):
    def __init__(self, **options: Any) -> None:
        super().__init__(required=False, help_text=durations.HELP, **options)

    def to_internal_value(self, data: Any) -> timedelta:
        return durations.parse_frequency(str(data))


class PriorityField(serializers.IntegerField):
    def __init__(self, **options: Any) -> None:
        super().__init__(min_value=1, max_value=10, help_text="1 is first, 10 last.", **options)


class IdField(serializers.IntegerField):
    def __init__(self) -> None:
        super().__init__(required=False, min_value=1, max_value=2**63 - 1)


@extend_schema_field({"type": "string", "nullable": True})
class TextOrNullField(serializers.ReadOnlyField):
    """Null for empty text, and a price as a decimal string."""

    def to_representation(self, value: Any) -> str | None:
        return plain(value)
