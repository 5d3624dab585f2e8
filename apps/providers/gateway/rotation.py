"""Whose turn it is, and who is cooling down. Relays share both through Redis, and carry on alone without."""

import asyncio
import hashlib
import math
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from apps.providers.gateway.catalog import Offer
from apps.providers.gateway.routes import Route
from apps.providers.gateway.scopes import CLOSED, Need
from apps.providers.gateway.shared import SharedState
from apps.providers.live import COOLING
from apps.proxies.routing.bans import Bans

LONGEST_BACKOFF = 60
# Once this many calls arrive together, those of the next moment follow on without asking Redis.
CROWD = 4
CROWD_SECONDS = 0.05

TAKE_TURNS = """
local taken = redis.call('INCRBY', KEYS[1], ARGV[1])
return {taken, redis.call('ZRANGEBYSCORE', KEYS[2], ARGV[2], 'inf', 'WITHSCORES')}
"""
# GT: a later deadline is never shortened.
COOL = """
redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, ARGV[1])
for member = 3, #ARGV do
    redis.call('ZADD', KEYS[1], 'GT', ARGV[2], ARGV[member])
end
"""


@dataclass(slots=True)
class Draw:
    """Calls that arrive together take their turns in one trip to Redis."""

    first_turn: asyncio.Task[int]
    count: int = 0
    reported: int = 0
    """The part of `count` that Redis knows of. The next draw reports the rest."""
    open_until: float = math.inf


class Rotation:
    def __init__(self, shared: SharedState, bans: Bans) -> None:
        self._shared, self._bans = shared, bans
        self._draws: dict[str, Draw] = {}
        self._turns: Counter[str] = Counter()
        # By account, then by scope.
        self._cool_until: dict[str, dict[str, float]] = {}
        self._setbacks: Counter[str] = Counter()

    async def order(self, offer: Offer, need: Need, session: bytes) -> tuple[list[Route], list[Route]]:
        """The accounts to try, in order, and those that are a last resort."""
        counter = f"account:rr:{offer.provider_id}:{offer.model}"
        draw = self._draws.get(counter)
        if draw is None or time.monotonic() >= draw.open_until:
            draw = self._draws[counter] = Draw(asyncio.create_task(self._take_turns(counter, after=draw)))
        place = draw.count
        draw.count += not session
        turn = await asyncio.shield(draw.first_turn) + place
        ready: list[Route] = []
        demoted: list[Route] = []
        for route in offer.routes:
            if not (route.obstacle or self.wait_of(route, need)):
                (demoted if self._is_demoted(route, need) else ready).append(route)
        return _in_turn(ready, turn, session), _in_turn(demoted, turn, session)

    async def _take_turns(self, counter: str, *, after: Draw | None) -> int:
        owed = 0
        if after:
            owed = after.count - after.reported
            # Were it to reach Redis later than this draw, it would get turns that a crowd has used.
            if not after.first_turn.done():
                await asyncio.wait([after.first_turn])
        draw = self._draws[counter]
        count = draw.reported = draw.count
        draw.open_until = time.monotonic() + CROWD_SECONDS if count >= CROWD else 0
        self._turns[counter] += owed + count
        if not (reply := await self._shared.run(TAKE_TURNS, [counter, COOLING], owed + count, time.time())):
            return self._turns[counter] - count
        taken, cooling = reply
        for member, until in zip(cooling[::2], cooling[1::2], strict=True):
            key, _, scope = member.decode().partition(" ")
            self._extend(key, scope, float(until))
        return taken - count

    def wait_of(self, route: Route, need: Need) -> float:
        """Seconds for which the account is closed to such calls."""
        return self.time_left(route, need.closing()) if route.key in self._cool_until else 0

    def time_left(self, route: Route, scopes: Iterable[str]) -> float:
        deadlines = self._cool_until.get(route.key, {})
        return max(max(deadlines.get(scope, 0) for scope in scopes) - time.time(), 0)

    def _is_demoted(self, route: Route, need: Need) -> bool:
        if route.key in self._cool_until and self.time_left(route, need.demoting(route)):
            return True
        return bool(route.exit and self._bans.of(route.exit, route.site))

    def backoff(self, route: Route, first: float, scope: str = CLOSED) -> float:
        """It doubles with each setback in a row. Calls that were under way together count as one."""
        self._setbacks[route.key] += not self.time_left(route, [scope])
        return max(first, min(first * 2 ** min(self._setbacks[route.key] - 1, 16), LONGEST_BACKOFF))

    def setbacks_in_a_row(self, route: Route) -> int:
        return self._setbacks[route.key]

    async def cool(self, route: Route, seconds: float, scope: str = CLOSED, *more_scopes: str) -> None:
        now, members = time.time(), []
        for each in (scope, *more_scopes):
            self._extend(route.key, each, now + seconds)
            members.append(f"{route.key} {each}".strip())
        await self._shared.run(COOL, [COOLING], now, now + seconds, *members)

    def retire(self, route: Route) -> None:
        """For good: an account that staff enable again has another `key`."""
        self._extend(route.key, CLOSED, math.inf)

    def succeeded(self, route: Route) -> None:
        self._setbacks.pop(route.key, None)

    def forget_ended(self) -> None:
        now = time.time()
        for key, deadlines in list(self._cool_until.items()):
            self._cool_until[key] = {scope: until for scope, until in deadlines.items() if until > now}
            if not self._cool_until[key]:
                del self._cool_until[key]

    def _extend(self, key: str, scope: str, until: float) -> None:
        deadlines = self._cool_until.setdefault(key, {})
        deadlines[scope] = max(until, deadlines.get(scope, 0))


def _in_turn(routes: list[Route], turn: int, session: bytes) -> list[Route]:
    if session:
        # Rendezvous hashing: when an account comes or goes, only its own sessions move.
        return sorted(routes, key=lambda route: hashlib.sha256(route.account_id.bytes + session).digest())
    first = turn % (len(routes) or 1)
    return routes[first:] + routes[:first]
