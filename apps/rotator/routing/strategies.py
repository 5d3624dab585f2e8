"""Ways to pick an exit from a group. None takes longer in a large pool than in a small one."""

import heapq
import itertools
import random
import time
from collections import deque
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Protocol

from apps.rotator.routing.exits import TUNNELS, Exit, Fits, Group

# How many members are looked at before it is taken that none fits.
MAX_LOOKS = 2048
SAMPLE = 128


class Strategy(Protocol):
    """One is made for each group, and keeps its place there."""

    def __init__(self, group: Group) -> None: ...

    def pick(self, fits: Fits) -> Exit | None: ...


class RoundRobin:
    def __init__(self, group: Group) -> None:
        self._members = group.members
        self._next = 0

    def _onward(self) -> Iterator[Exit]:
        for _ in range(min(len(self._members), MAX_LOOKS)):
            self._next = self._next % len(self._members) + 1
            yield self._members[self._next - 1]

    def pick(self, fits: Fits) -> Exit | None:
        return next(filter(fits, self._onward()), None)


class LeastBusy(RoundRobin):
    """Takes turns among equals, and stops looking at the first that is idle."""

    def pick(self, fits: Fits) -> Exit | None:
        best, after_best = None, self._next
        for exit in filter(fits, self._onward()):
            if best is None or exit.address.busy < best.address.busy:
                best, after_best = exit, self._next
                if not exit.address.busy:
                    break
        self._next = after_best
        return best


class Random:
    DRAWS = 16

    def __init__(self, group: Group) -> None:
        self._members = group.members

    def pick(self, fits: Fits) -> Exit | None:
        if not self._members:
            return None
        for _ in range(self.DRAWS):
            if fits(exit := self._members[int(random.random() * len(self._members))]):
                return exit
        looked_at = random.sample(self._members, min(len(self._members), MAX_LOOKS))
        return next(filter(fits, looked_at), None)


class LeastRecentlyUsed:
    """A heap by `Address.turn`. Picks elsewhere leave entries stale, and each is mended when it comes up."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._heap: list[tuple[int, int, Exit]] = []
        self._additions = -1

    def pick(self, fits: Fits) -> Exit | None:
        if self._additions != self._group.additions:
            self._additions = self._group.additions
            self._heap = [(exit.address.turn, id(exit), exit) for exit in self._group.members]
            heapq.heapify(self._heap)
        found = None
        looked_at: list[tuple[int, int, Exit]] = []
        while self._heap and found is None and len(looked_at) < MAX_LOOKS:
            turn, tie_break, exit = entry = heapq.heappop(self._heap)
            if exit not in self._group:
                continue
            if turn != exit.address.turn:
                heapq.heappush(self._heap, (exit.address.turn, tie_break, exit))
                continue
            looked_at.append(entry)
            found = exit if fits(exit) else None
        for entry in looked_at:
            heapq.heappush(self._heap, entry)
        return found


class Weighted(Random):
    """Each member has a chance in proportion to its weight.

    A flood of plain requests spread over a large pool would open a connection for each. So beyond
    `FRESH_PER_SECOND` they share the exits drawn last, whose connections are still open.
    """

    TOP_FADES = 0.99
    RECENT = 100
    FRESH_PER_SECOND = 100
    FRESH_BURST = 1000

    def __init__(self, group: Group) -> None:
        super().__init__(group)
        self._group = group
        self._recent: deque[Exit] = deque(maxlen=self.RECENT)
        self._fresh_at = 0.0
        self._top = 0.0

    def pick(self, fits: Fits) -> Exit | None:
        if len(self._members) <= self.RECENT or TUNNELS in self._group.wanted:
            return self._draw(self._members, fits) or super().pick(fits)
        now = time.monotonic()
        if now < self._fresh_at:
            # A busy exit would need one more connection, so an idle one goes first.
            idle = self._draw(self._recent, lambda exit: not exit.address.busy and fits(exit))
            if (exit := idle or self._draw(self._recent, fits)) and exit in self._group:
                return exit
        earliest = now - self.FRESH_BURST / self.FRESH_PER_SECOND
        self._fresh_at = min(max(self._fresh_at, earliest), now) + 1 / self.FRESH_PER_SECOND
        if exit := self._draw(self._members, fits) or super().pick(fits):
            self._recent.append(exit)
        return exit

    def _draw(self, exits: list[Exit] | deque[Exit], fits: Fits) -> Exit | None:
        """Rejection sampling, against the highest weight that was drawn lately."""
        passed_over = []
        for _ in range(self.DRAWS if exits else 0):
            exit = exits[int(random.random() * len(exits))]
            weight = _weight(self._group, exit) if self._group.shared else exit.weight
            self._top = weight if weight > self._top else self._top * self.TOP_FADES
            if random.random() * self._top > weight:
                passed_over.append(exit)
            elif fits(exit):
                return exit
        return max(filter(fits, passed_over), key=attrgetter("weight"), default=None)


STRATEGIES: dict[str, type[Strategy]] = {
    "weighted": Weighted,
    "round_robin": RoundRobin,
    "random": Random,
    "lru": LeastRecentlyUsed,
    "least_busy": LeastBusy,
}
_turns = itertools.count(1)


def pick(group: Group, strategy: str, fits: Fits) -> Exit | None:
    if (picker := group.pickers.get(strategy)) is None:
        picker = group.pickers[strategy] = STRATEGIES[strategy](group).pick
    if not group.shared:
        exit = picker(fits)
    elif exit := picker(lambda member: any(map(fits, group.at_address_of(member)))):
        exit = pick_among([proxy for proxy in group.at_address_of(exit) if fits(proxy)])
    if exit:
        exit.address.turn = next(_turns)
    return exit


def pick_among(exits: Sequence[Exit]) -> Exit:
    """By weight, and the less busy the likelier."""
    weights = [exit.weight / (1 + exit.address.busy) for exit in exits]
    exit = random.choices(exits, weights)[0]
    exit.address.turn = next(_turns)
    return exit


def pick_for_session(exits: Sequence[Exit]) -> list[Exit]:
    """The address that has gone longest without a new session here, and then the others in their order."""
    ranked = sorted(exits, key=lambda exit: (exit.address.session_turn, exit.address.busy, -exit.weight))
    ranked[0].address.turn = ranked[0].address.session_turn = next(_turns)
    return ranked


def sample(group: Group, fits: Fits) -> list[Exit]:
    """Of a small group every exit that fits, and of a large one some."""
    members = random.sample(group.members, min(len(group.members), SAMPLE))
    return [exit for member in members for exit in group.at_address_of(member) if fits(exit)]


def _weight(group: Group, member: Exit) -> float:
    return max(exit.weight for exit in group.at_address_of(member))
