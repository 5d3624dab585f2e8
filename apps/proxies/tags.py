"""Tags are `{key: value}`. People write one as `key=value`, or as `key` when there is no value."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from django.core.exceptions import ValidationError

MAX_TAGS = 100
KEY = re.compile(r"[^=,\x00-\x1f]{1,64}")
VALUE = re.compile(r"[^\x00-\x1f]{0,256}")


def parse_tags(given: str | Iterable[str]) -> dict[str, str]:
    words = given.split(",") if isinstance(given, str) else given
    pairs = (word.partition("=") for word in words if word.strip())
    tags = {key.strip(): value.strip() for key, _, value in pairs}
    validate_tags(tags)
    return tags


def format_tags(tags: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={value}" if value else key for key, value in sorted(tags.items()))


def validate_tags(tags: Any) -> None:
    if not isinstance(tags, dict) or len(tags) > MAX_TAGS:
        raise ValidationError(f"Tags are an object of up to {MAX_TAGS} keys with text values.")
    for key, value in tags.items():
        if not KEY.fullmatch(key):
            raise ValidationError("A tag's key has 1 to 64 characters, and no comma or equals sign.")
        if not isinstance(value, str) or not VALUE.fullmatch(value):
            raise ValidationError("A tag's value is text of up to 256 characters, on one line.")
