import json
import re
import sys
from collections.abc import Iterator

from apps.core.errors import BadInput
from apps.core.text.decoding import iter_lines
from apps.core.text.documents.tree import (
    MAX_DEPTH,
    MAX_VALUES,
    Fields,
    Items,
    Node,
    too_deep,
    too_many_values,
)

_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
_SPACE_OR_COMMENT = re.compile(r"(?>\s++|//[^\n]*+)*+")


def load_json(text: str) -> Node:
    """Load a document. Several in a row, as `jq` prints them, come back as a list."""
    if text.count(",") > MAX_VALUES:
        raise too_many_values()
    try:
        documents = _Reader(text).documents()
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        if not text[error.pos :].strip():
            cause = "it is cut short"
        raise BadInput(f"The JSON is broken at line {error.lineno}, column {error.colno}: {cause}.") from None
    return documents[0] if len(documents) == 1 else documents


def load_json_lines(text: str) -> Iterator[tuple[int, "Node | BadInput"]]:
    """Yield (line, value). A broken line yields its error instead, so that the others are still read."""
    for number, line in enumerate(iter_lines(text), 1):
        line = line.strip().removesuffix(",")
        if not line or line.startswith(("#", "//")):
            continue
        if line.count(",") > MAX_VALUES:
            raise too_many_values()
        try:
            value, end = _decode_whole(line, 0, depth=0)
            if end < len(line):
                raise json.JSONDecodeError("Extra data", line, end)
        except json.JSONDecodeError as error:
            yield number, BadInput(f"the JSON is broken at column {error.colno}")
        else:
            yield number, value


class _Reader:
    """Walks the outer containers to learn their lines, and leaves each row to the fast standard decoder."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.position = 0
        self.line = 1
        self.counted_to = 0

    def documents(self) -> Items:
        found = Items()
        while self._peek() or not found:
            line = self.line
            found.add(self._value(depth=0), line)
            if len(found) > MAX_VALUES:
                raise too_many_values()
        return found

    def _value(self, depth: int, *, in_list: bool = False) -> Node:
        opener = self._peek()
        if opener == "[" or (opener == "{" and not in_list):
            if depth == MAX_DEPTH:
                raise too_deep()
            self.position += 1
            return self._items(depth + 1) if opener == "[" else self._fields(depth + 1)
        value, self.position = _decode_whole(self.text, self.position, depth)
        if isinstance(value, dict):
            # Rows repeat their keys and short values; sharing them halves a long list's memory.
            return {
                sys.intern(key): sys.intern(item) if isinstance(item, str) and len(item) < 10 else item
                for key, item in value.items()
            }
        return value

    def _items(self, depth: int) -> Items:
        items = Items()
        for line in self._members("]"):
            items.add(self._value(depth, in_list=True), line)
        return items

    def _fields(self, depth: int) -> Fields:
        fields = Fields()
        for line in self._members("}"):
            if self._peek() != '"':
                raise json.JSONDecodeError("Expecting a name in double quotes", self.text, self.position)
            key, self.position = _DECODER.raw_decode(self.text, self.position)
            self._expect(":")
            fields.add(key, self._value(depth), line)
        return fields

    def _members(self, closer: str) -> Iterator[int]:
        """Stop before each member of a container, and yield its line."""
        while self._peek() != closer:
            yield self.line
            if self._peek() != closer:
                self._expect(",")
        self.position += 1

    def _expect(self, mark: str) -> None:
        if self._peek() != mark:
            raise json.JSONDecodeError(f"Expecting '{mark}'", self.text, self.position)
        self.position += 1

    def _peek(self) -> str:
        if gap := _SPACE_OR_COMMENT.match(self.text, self.position):
            self.position = gap.end()
        self.line += self.text.count("\n", self.counted_to, self.position)
        self.counted_to = self.position
        return self.text[self.position : self.position + 1]


def _decode_whole(text: str, start: int, depth: int) -> tuple[Node, int]:
    try:
        value, end = _DECODER.raw_decode(text, start)
    except RecursionError:
        raise too_deep() from None
    # Counting brackets is cheap, and spares nearly every row the walk.
    if depth + text.count("{", start, end) + text.count("[", start, end) > MAX_DEPTH:
        _check_depth(value, depth)
    return value, end


def _check_depth(value: Node, depth: int) -> None:
    if isinstance(value, list | dict):
        if depth == MAX_DEPTH:
            raise too_deep()
        for child in value.values() if isinstance(value, dict) else value:
            _check_depth(child, depth + 1)
