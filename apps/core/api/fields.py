from typing import Any

from rest_framework import serializers


class JSONField(serializers.JSONField):
    """A form sends null as the text `null`, which the framework's own check for null does not see."""

    def to_internal_value(self, data: Any) -> Any:
        if (value := super().to_internal_value(data)) is None and not self.allow_null:
            self.fail("null")
        return value
