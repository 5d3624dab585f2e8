import io
import re
from collections.abc import Mapping
from typing import IO, Any

from django.conf import settings
from rest_framework.exceptions import ParseError
from rest_framework.parsers import JSONParser

from apps.core.errors import TooLarge

MAX_DEPTH = 32
# Valid in JSON, but not in PostgreSQL's text and jsonb.
UNSTORABLE = re.compile("[\0\ud800-\udfff]")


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
            raise ParseError("Text may not hold a NUL character or half a surrogate pair.")
    elif isinstance(value, dict | list):
        if not depth_left:
            raise RecursionError
        for inner in (*value, *value.values()) if isinstance(value, dict) else value:
            _check(inner, depth_left - 1)
