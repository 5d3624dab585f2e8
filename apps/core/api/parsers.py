import io
import math
from collections.abc import Mapping
from typing import IO, Any

from django.conf import settings
from rest_framework.exceptions import ParseError
from rest_framework.parsers import FormParser, JSONParser, MultiPartParser

from apps.core.errors import TooLarge
from apps.core.screening import UNSTORABLE, UNSTORABLE_MESSAGE, require_storable

MAX_DEPTH = 32


class ScreenedFormParser(FormParser):
    def parse(self, *args: Any, **kwargs: Any) -> Any:
        fields = super().parse(*args, **kwargs)
        require_storable(fields)
        return fields


class ScreenedMultiPartParser(MultiPartParser):
    def parse(self, *args: Any, **kwargs: Any) -> Any:
        parsed = super().parse(*args, **kwargs)
        require_storable(parsed.data)
        return parsed


class BoundedJSONParser(JSONParser):
    """Refuses a body that is too big, too deep or unstorable, before any view sees it."""

    def parse(
        self, stream: IO[Any], media_type: str | None = None, parser_context: Mapping[str, Any] | None = None
    ) -> Any:
        limit = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
        body = stream.read(limit + 1)
        if len(body) > limit:
            raise TooLarge(f"A JSON body may hold {limit:,} bytes. Send a big list as an uploaded file.")
        try:
            data = super().parse(io.BytesIO(body), media_type, parser_context)
            _check(data, MAX_DEPTH)
        except RecursionError:
            raise ParseError(f"JSON may be nested {MAX_DEPTH} levels deep.") from None
        return data


def _check(value: Any, depth_left: int) -> None:
    if isinstance(value, str):
        if UNSTORABLE.search(value):
            raise ParseError(UNSTORABLE_MESSAGE)
    elif isinstance(value, float):
        if math.isinf(value):
            raise ParseError("A number is too large.")
    elif isinstance(value, dict | list):
        if not depth_left:
            raise RecursionError
        for inner in (*value, *value.values()) if isinstance(value, dict) else value:
            _check(inner, depth_left - 1)
