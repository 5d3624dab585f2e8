import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from apps.core.errors import BadInput
from apps.core.text.documents.tree import (
    MAX_DEPTH,
    MAX_VALUES,
    Fields,
    Items,
    Node,
    too_deep,
    too_many_values,
)

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})


class _Anchored(NamedTuple):
    value: Node
    size: int
    height: int


def load_yaml(text: str) -> Node:
    """Load a document; several come back as a list. Scalars stay text, so Norway's `NO` is not false."""
    try:
        documents = _Builder(yaml.parse(text, Loader=_LOADER)).documents()
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml reads ahead, and may meet its own limit first.
            raise too_deep() from None
        # The error's own text quotes the line, which may hold a password.
        place = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BadInput(f"The YAML is broken{place}: {error.problem}.") from None
    except yaml.YAMLError:
        raise BadInput("The YAML is broken: it holds a control character.") from None
    return documents[0] if len(documents) == 1 else documents


class _Builder:
    """Builds from parser events, so that limits apply before the work is done and tags run no code."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, _Anchored] = {}
        self.size = 0

    def documents(self) -> Items:
        found = Items()
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                found.add(self._node(event, depth=0)[0], _line(event))
        return found

    def _node(self, event: Any, depth: int) -> tuple[Node, int]:
        """Return the value that starts at `event`, and how many levels it has."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        size_before = self.size
        self._grow(1)
        value: Node
        if isinstance(event, yaml.ScalarEvent):
            value, height = None if not event.style and event.value in _NULLS else event.value, 0
        elif depth == MAX_DEPTH:
            raise too_deep()
        elif isinstance(event, yaml.SequenceStartEvent):
            value, height = self._items(depth + 1)
        else:
            value, height = self._fields(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = _Anchored(value, self.size - size_before, height)
        return value, height

    def _alias(self, event: Any, depth: int) -> tuple[Node, int]:
        if not (anchored := self.anchors.get(event.anchor)):
            raise BadInput(f"The YAML is broken at line {_line(event)}: an alias has no anchor before it.")
        if depth + anchored.height > MAX_DEPTH:
            raise too_deep()
        self._grow(anchored.size)
        return anchored.value, anchored.height

    def _items(self, depth: int) -> tuple[Items, int]:
        items, tallest = Items(), 0
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            value, height = self._node(event, depth)
            items.add(value, _line(event))
            tallest = max(tallest, height)
        return items, tallest + 1

    def _fields(self, depth: int) -> tuple[Fields, int]:
        fields, tallest = Fields(), 0
        merges = []
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key, _ = self._node(event, depth)
            self._grow(-1)  # A key is not a value.
            value, height = self._node(next(self.events), depth)
            tallest = max(tallest, height)
            if key == "<<":
                merges.append((value, _line(event)))
            elif isinstance(key, str):
                if key in fields:  # Keeping the later value would drop rows unnoticed.
                    raise BadInput(f"The YAML is broken at line {_line(event)}: a key is repeated.")
                fields.add(sys.intern(key), value, _line(event))
        for defaults, line in merges:
            _merge(fields, defaults, line)
        return fields, tallest + 1

    def _grow(self, values: int) -> None:
        self.size += values
        if self.size > MAX_VALUES:
            raise too_many_values()


def _merge(fields: Fields, defaults: Node, line: int) -> None:
    for mapping in defaults if isinstance(defaults, list) else [defaults]:
        if isinstance(mapping, dict):
            for key, value in mapping.items():
                if key not in fields:
                    fields.add(key, value, line)


def _line(event: Any) -> int:
    return event.start_mark.line + 1
