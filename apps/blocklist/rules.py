"""How published lists and their changes are stored.

A rule is a line: `bet.example<TAB>category` blocks, and `!ok.bet.example<TAB>` allows. Sorted as bytes,
the allow rules come first and each kind is in the order of its names, so every step here is one pass
that never holds the list in memory. A change is a rule behind `+` or `-`.
"""

import gzip
import io
from collections.abc import Container, Iterable, Iterator
from itertools import takewhile
from typing import NamedTuple

from apps.blocklist.matcher import Delta
from apps.blocklist.names import with_parents
from apps.blocklist.signing import as_text

Packed = bytes | memoryview

ALLOW = "!"
ADDED, REMOVED = "+", "-"

_END = "\x7f"  # Sorts after every rule.


class Change(NamedTuple):
    """What one version did to one name."""

    action: str  # added, removed or recategorized
    kind: str
    domain: str
    category: str


def pack(lines: Iterable[str]) -> bytes:
    packed = io.BytesIO()
    with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=1, mtime=0) as file:
        file.writelines(as_text(lines))
    return packed.getvalue()


def unpack(packed: Packed) -> Iterator[str]:
    with gzip.open(io.BytesIO(packed)) as file:
        while chunk := file.read(2**18) + file.readline():
            yield from chunk.decode().splitlines()


def parts(rule: str) -> tuple[str, str, str]:
    """Its kind, name and category."""
    name, _, category = rule.partition("\t")
    return ("allow", name[1:], "") if rule[0] == ALLOW else ("block", name, category)


def allowed(packed: Packed) -> list[str]:
    return [rule[1:-1] for rule in takewhile(lambda rule: rule[0] == ALLOW, unpack(packed))]


def blocked(packed: Packed, categories: Container[str] | None = None) -> Iterator[str]:
    for rule in unpack(packed):
        name, _, category = rule.partition("\t")
        if rule[0] != ALLOW and (categories is None or category in categories):
            yield name


def without_overridden(rules: Iterable[str]) -> Iterator[str]:
    """Leave out each block at or under an allowed name."""
    allows: set[str] = set()
    for rule in rules:
        if rule[0] == ALLOW:
            allows.add(rule[1:-1])
        elif allows and not allows.isdisjoint(with_parents(rule.partition("\t")[0])):
            continue
        yield rule


def difference(old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    old = iter(old)
    before = next(old, _END)
    for rule in new:
        while before < rule:
            yield REMOVED + before
            before = next(old, _END)
        if before == rule:
            before = next(old, _END)
        else:
            yield ADDED + rule
    while before != _END:
        yield REMOVED + before
        before = next(old, _END)


def describe(delta: Packed) -> Iterator[Change]:
    held = None
    for line in unpack(delta):
        change = Change("added" if line[0] == ADDED else "removed", *parts(line[1:]))
        # A new category is stored as a removal beside an addition.
        if held and held.domain == change.domain and held.kind == change.kind:
            change = (change if line[0] == ADDED else held)._replace(action="recategorized")
        elif held:
            yield held
        held = change
    if held:
        yield held


def net(deltas: Iterable[Packed], *, categories: bool) -> dict[str, int]:
    """What consecutive deltas add (1) and remove (-1) in all: rules, or rules without their category."""
    balance: dict[str, int] = {}
    for packed in deltas:
        for change in unpack(packed):
            key = change[1:] if categories else change[1 : change.index("\t")]
            if total := balance.pop(key, 0) + (1 if change[0] == ADDED else -1):
                balance[key] = total
    return balance


def combine(deltas: Iterable[Packed]) -> Delta:
    """Consecutive deltas as the one that a client applies."""
    balance = net(deltas, categories=False)
    delta = Delta()
    for key in sorted(balance):
        if key[0] == ALLOW:
            (delta.allow_additions if balance[key] > 0 else delta.allow_removals).append(key[1:])
        else:
            (delta.additions if balance[key] > 0 else delta.removals).append(key)
    return delta
