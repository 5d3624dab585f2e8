"""JSON-LD blocks, including those that a template has broken."""

import html
import json
import re
from typing import Any

from apps.crawling.extraction.page import Page

MAX_CHARACTERS = 2_000_000
_MAX_REPAIRED = 200_000

# Numbers stay text: a float would lose a price's digits, and an int a code's leading zeros.
_DECODER = json.JSONDecoder(strict=False, parse_float=str, parse_int=str, parse_constant=lambda _: None)
# A string ends at the first quote that punctuation follows, so `"24" monitor"` is one string.
_TOKEN = re.compile(
    r"""
      "(?P<double>(?>[^"\\]|\\.|"(?!\s*+(?:[:}\]]|,\s*+(?:["'{\[}\]/,]|\w++\s*+:)|\Z)|[ \t]*+\n\s*+"))*+)"?
    | '(?P<single>(?>[^'\\]|\\.)*+)'?
    | //[^\n]*+ | /\*.*?(?:\*/|\Z)
    | (?P<mark>[][{}:,])
    | (?P<bare>[\w.@+-]++)
    """,
    re.S | re.X,
)
_ESCAPE = re.compile(r'(\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})|\\(?=\')|(["\\])')


def items(page: Page) -> list[Any]:
    found = []
    room, repair_room = MAX_CHARACTERS, _MAX_REPAIRED
    for script in page.metadata.tags("script"):
        text = script.text()
        if len(text) > room:
            continue
        room -= len(text)
        try:
            found.append(_DECODER.decode(text))
        except (ValueError, RecursionError):
            found.append(_salvage(text[:repair_room]))
            repair_room = max(repair_room - len(text), 0)
    return found


def _salvage(text: str) -> list[Any]:
    """Reads past comments, stray or missing commas, bad quotes and escapes, and a missing end."""
    if '"' not in text:
        text = html.unescape(re.sub(r"&#\d{8,}", "", text))
    top: list[Any] = []
    stack: list[Any] = [top]
    key = None
    for token in _TOKEN.finditer(text):
        mark, inside = token["mark"], stack[-1]
        if mark == ":" or token.lastgroup is None:
            continue
        if mark in ("}", "]", ","):
            key = None
            if mark != "," and len(stack) > 1:
                stack.pop()
            continue
        value = (dict if mark == "{" else list)() if mark else _scalar(token[token.lastgroup])
        if isinstance(inside, list):
            inside.append(value)
        elif key is not None:
            inside[key], key = value, None
        elif not mark:
            key = value
        if mark:
            stack.append(value)
    return top


def _scalar(text: str) -> Any:
    escaped = _ESCAPE.sub(lambda match: match[1] or (f"\\{match[2]}" if match[2] else ""), text)
    return _DECODER.decode(f'"{escaped}"')
