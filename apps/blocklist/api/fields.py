from collections.abc import Callable
from typing import Any

from rest_framework import serializers

from apps.blocklist import names
from apps.core.errors import BadInput


class ParsedField(serializers.CharField):
    def __init__(self, parse: Callable[[str], str], **options: Any) -> None:
        super().__init__(**options)
        self.parse = parse

    def to_internal_value(self, data: Any) -> str:
        try:
            return self.parse(super().to_internal_value(data))
        except BadInput as error:
            raise serializers.ValidationError(str(error)) from None


def domain_field() -> ParsedField:
    return ParsedField(names.parse, help_text="A name or a URL.")


def category_field() -> ParsedField:
    return ParsedField(names.parse_category, required=False, allow_blank=True)
