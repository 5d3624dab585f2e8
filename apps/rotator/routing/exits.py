"""The usable proxies as one relay process sees them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from uuid import UUID

from apps.core.outbound.handshakes import Upstream

# The trait of a proxy that no check has found to refuse or to intercept TLS.
TUNNELS = "tunnels"
# How quickly the weight follows this process's own traffic.
STEP = 0.3
HALF_WEIGHT_MS = 500
LONGEST_REST = 30
MAX_GROUPS = 1024
MAX_MEMBERSHIPS = 1_000_000


@dataclass(slots=True, eq=False)
class Exit:
    """Times are those of `time.monotonic`."""

    id: UUID
    proxy: Upstream
    traits: frozenset[str]
    hourly_limit: int | None = None
    reliability: float = 1
    latency_ms: float = HALF_WEIGHT_MS
    busy: int = 0
    turn: int = 0
    """When it was last picked, counted in picks."""
    failures_in_a_row: int = 0
    rests_until: float = 0
    """Until then it is a last resort."""
    spent_until: float = 0
    """Until then it is over its hourly limit."""
    found_silent_at: float = 0
    no_reuse_until: float = 0
    label: bytes = field(init=False)

    def __post_init__(self) -> None:
        self.label = str(self.id).encode()

    @property
    def weight(self) -> float:
        """Never zero, so that a proxy which has recovered gets the chance to show it."""
        return (self.reliability**3 + 0.005) * HALF_WEIGHT_MS / (HALF_WEIGHT_MS + self.latency_ms)

    def succeed(self, latency_ms: float | None) -> None:
        self.reliability += STEP * (1 - self.reliability)
        self.failures_in_a_row, self.rests_until = 0, 0
        if latency_ms is not None:
            self.latency_ms += STEP * (latency_ms - self.latency_ms)

    def fail(self, now: float) -> None:
        self.reliability -= STEP * self.reliability
        if now >= self.rests_until:  # Requests that were under way together count as one failure.
            self.rests_until = now + min(2**self.failures_in_a_row, LONGEST_REST)
            self.failures_in_a_row += 1


Fits = Callable[[Exit], bool]


class Group:
    """The exits that have certain traits, in a list that takes additions and removals in constant time."""

    def __init__(self, wanted: frozenset[str], members: list[Exit]) -> None:
        self.wanted = wanted
        self.members = members
        self.additions = 0
        self.pickers: dict[str, Callable[[Fits], Exit | None]] = {}
        self._places = {member: place for place, member in enumerate(members)}

    def add(self, exit: Exit) -> None:
        self._places[exit] = len(self.members)
        self.members.append(exit)
        self.additions += 1

    def remove(self, exit: Exit) -> None:
        place, last = self._places.pop(exit), self.members.pop()
        if last is not exit:
            self.members[place], self._places[last] = last, place

    def __contains__(self, exit: Exit) -> bool:
        return exit in self._places


class Pool:
    def __init__(self) -> None:
        self.exits: dict[UUID, Exit] = {}
        self._alike: dict[frozenset[str], dict[Exit, None]] = defaultdict(dict)
        self._groups: dict[frozenset[str], Group] = {}

    def group(self, wanted: frozenset[str]) -> Group:
        if (group := self._groups.get(wanted)) is None:
            memberships = sum(len(group.members) for group in self._groups.values())
            while len(self._groups) >= MAX_GROUPS or memberships > MAX_MEMBERSHIPS:
                memberships -= len(self._groups.pop(next(iter(self._groups))).members)
            members = [exit for traits, alike in self._alike.items() if wanted <= traits for exit in alike]
            group = self._groups[wanted] = Group(wanted, members)
        return group

    def put(self, exit: Exit) -> None:
        """Add an exit, or take over what is new about a known one."""
        known = self.exits.get(exit.id)
        if known and (known.proxy, known.traits) == (exit.proxy, exit.traits):
            if known.hourly_limit != exit.hourly_limit:
                known.hourly_limit, known.spent_until = exit.hourly_limit, 0
            known.reliability, known.latency_ms = exit.reliability, exit.latency_ms
            return
        self.drop(exit.id)
        self.exits[exit.id] = exit
        self._alike[exit.traits][exit] = None
        for group in self._groups_of(exit):
            group.add(exit)

    def drop(self, proxy_id: UUID) -> None:
        if exit := self.exits.pop(proxy_id, None):
            del self._alike[exit.traits][exit]
            if not self._alike[exit.traits]:
                del self._alike[exit.traits]
            for group in self._groups_of(exit):
                group.remove(exit)

    def _groups_of(self, exit: Exit) -> list[Group]:
        return [group for wanted, group in self._groups.items() if wanted <= exit.traits]
