"""The tree that every loader builds, and the limits that they share."""

from collections.abc import Iterator
from typing import TypeAlias

from apps.core.errors import TooLarge

MAX_DEPTH = 64
MAX_VALUES = 3_000_000

# Numbers stay text as written, so that a password of `0123` or `1e5` survives.
Node: TypeAlias = "str | bool | list[Node] | dict[str, Node] | None"


class Items(list[Node]):
    """A list that knows the line on which each item starts."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: list[int] = []

    def add(self, value: Node, line: int) -> None:
        self.append(value)
        self.lines.append(line)


class Fields(dict[str, Node]):
    """A mapping that knows the line on which each value starts."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: list[int] = []

    def add(self, key: str, value: Node, line: int) -> None:
        """A repeated key keeps its place and first line, and takes the later value."""
        if key not in self:
            self.lines.append(line)
        self[key] = value


def children(node: Node, line: int) -> Iterator[tuple[str, Node, int]]:
    """Yield (key, value, line) for what a node holds. List items have an empty key.

    `line` is the node's own, and stands in where finer ones were not kept.
    """
    if not isinstance(node, list | dict):
        return iter(())
    lines = node.lines if isinstance(node, Items | Fields) else [line] * len(node)
    if isinstance(node, dict):
        return zip(node, node.values(), lines, strict=True)
    return zip([""] * len(node), node, lines, strict=True)


def too_deep() -> TooLarge:
    return TooLarge(f"The document is nested more than {MAX_DEPTH} levels deep.")


def too_many_values() -> TooLarge:
    return TooLarge(f"The document holds or expands to more than {MAX_VALUES:,} values.")
