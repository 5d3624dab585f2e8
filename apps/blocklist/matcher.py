"""One version of the list in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import repeat
from typing import Self

from apps.blocklist.names import MAX_LENGTH, to_ascii


@dataclass(frozen=True)
class Delta:
    additions: list[str] = field(default_factory=list)
    removals: list[str] = field(default_factory=list)
    allow_additions: list[str] = field(default_factory=list)
    allow_removals: list[str] = field(default_factory=list)


class Matcher:
    """Never changes once made, so any thread may use it while another builds the next.

    A published list blocks nothing at or under an allowed name, so the nearest listed name decides.
    """

    __slots__ = ("_blocks",)

    def __init__(self, blocked: Iterable[str] = (), allowed: Iterable[str] = ()) -> None:
        # Unlike a set, a dict of strings and booleans is not walked by the garbage collector.
        self._blocks = dict.fromkeys(blocked, True)
        self._blocks.update(zip(allowed, repeat(False)))

    def match(self, host: str) -> str | None:
        """The listed name that blocks `host`, if any."""
        name = (host.lower() if host.isascii() else to_ascii(host)).rstrip(".")
        if len(name) > MAX_LENGTH:
            name = name[-MAX_LENGTH - 1 :].partition(".")[2]
        blocks = self._blocks
        while "." in name:
            if name in blocks:
                return name if blocks[name] else None
            name = name.partition(".")[2]
        return None

    def after(self, delta: Delta) -> Self:
        changed = type(self)()
        blocks = changed._blocks = self._blocks.copy()
        for name in (*delta.removals, *delta.allow_removals):
            blocks.pop(name, None)
        blocks.update(zip(delta.additions, repeat(True)))
        blocks.update(zip(delta.allow_additions, repeat(False)))
        return changed

    def blocked(self) -> list[str]:
        return sorted(name for name, blocks in self._blocks.items() if blocks)

    def allowed(self) -> list[str]:
        return sorted(name for name, blocks in self._blocks.items() if not blocks)
