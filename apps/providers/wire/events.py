"""Server-sent events, cut apart with every byte kept."""

import json
import re
from typing import Any

# A line ends in CRLF, LF or CR, and one stream may mix them.
BLANK_LINE = re.compile(rb"\n\r?\n|\r\r|\n\r(?=[^\n])")


class Splitter:
    def __init__(self) -> None:
        self.unfinished = bytearray()

    def feed(self, chunk: bytes) -> list[bytes]:
        """The events that this chunk completes, each with its blank line."""
        buffer, events, start = self.unfinished, [], 0
        searched = max(0, len(buffer) - 2)
        buffer += chunk
        for end in [found.end() for found in BLANK_LINE.finditer(buffer, searched)]:
            events.append(bytes(buffer[start:end]))
            start = end
        del buffer[:start]
        return events


def data_of(event: bytes) -> bytes:
    return b"\n".join(line[5:] for line in event.splitlines() if line.startswith(b"data:")).strip()


def json_object(data: bytes) -> dict[str, Any]:
    """Empty for anything else: what a provider sends is passed on even where it cannot be read."""
    try:
        return as_object(json.loads(data))
    except (ValueError, RecursionError):
        return {}


def as_object(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
