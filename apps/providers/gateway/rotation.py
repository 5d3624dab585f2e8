"""Whose turn it is, and who is cooling down. Relays share both through Redis, and carry on alone without."""

import asyncio
import hashlib
import math
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from redis import RedisError
from redis.asyncio import Redis

from apps.providers.gateway.catalog import Offer
from apps.providers.gateway.routes import Route
from apps.providers.live import COOLING

LONGEST_BACKOFF = 60
ALONE_FOR = 5

TAKE_TURNS = """
local taken = redis.call('INCRBY', KEYS[1], ARGV[1])
return {taken, redis.call('ZRANGEBYSCORE', KEYS[2], ARGV[2], 'inf', 'WITHSCORES')}
"""
# GT: a later deadline is never shortened.
COOL = """
redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, ARGV[3])
return redis.call('ZADD', KEYS[1], 'GT', ARGV[2], ARGV[1])
"""


@dataclass(slots=True)
class Draw:
    """Calls that arrive together take their turns in one trip to Redis."""

    first_turn: asyncio.Task[int]
    count: int = 0


class Rotation:
    def __init__(self, shared: Redis) -> None:
        self._redis = shared
        self._alone_until = 0.0
        self._draws: dict[str, Draw] = {}
        self._turns: Counter[str] = Counter()
        self._cool_until: dict[str, float] = {}
        self._setbacks: Counter[str] = Counter()
        self._failed_at: dict[str, float] = {}
        self._answered_at: dict[str, float] = {}

    async def order(self, offer: Offer, session: bytes) -> list[Route]:
        """The accounts that are ready, in the order in which to try them."""
        counter = f"account:rr:{offer.provider_id}:{offer.model}"
        if (draw := self._draws.get(counter)) is None:
            draw = self._draws[counter] = Draw(asyncio.create_task(self._take_turns(counter)))
        place = draw.count
        draw.count += not session
        turn = await asyncio.shield(draw.first_turn) + place
        ready = [route for route in offer.routes if not route.obstacle and not self.wait_of(route)]
        if session:
            # Rendezvous hashing: when an account comes or goes, only its own sessions move.
            return sorted(ready, key=lambda route: hashlib.sha256(route.account_id.bytes + session).digest())
        first = turn % (len(ready) or 1)
        return ready[first:] + ready[:first]

    async def _take_turns(self, counter: str) -> int:
        count = self._draws.pop(counter).count
        self._turns[counter] += count
        if not (reply := await self._run(TAKE_TURNS, [counter, COOLING], count, time.time())):
            return self._turns[counter] - count
        taken, cooling = reply
        for key, until in zip(cooling[::2], cooling[1::2], strict=True):
            self._extend(key.decode(), float(until))
        return taken - count

    def wait_of(self, route: Route) -> float:
        return max(self._cool_until.get(route.key, 0) - time.time(), 0)

    def soonest(self, routes: Iterable[Route]) -> int | None:
        """Whole seconds until one of them is ready. None if waiting will not help."""
        wait = min((self.wait_of(route) for route in routes if not route.obstacle), default=math.inf)
        return max(1, math.ceil(wait)) if math.isfinite(wait) else None

    def backoff(self, route: Route, first: float) -> float:
        """It doubles with each setback in a row. Calls that were under way together count as one."""
        self._setbacks[route.key] += not self.wait_of(route)
        return max(first, min(first * 2 ** min(self._setbacks[route.key] - 1, 16), LONGEST_BACKOFF))

    async def cool(self, route: Route, seconds: float) -> None:
        now = self._failed_at[route.key] = time.time()
        self._extend(route.key, now + seconds)
        await self._run(COOL, [COOLING], route.key, now + seconds, now)

    def retire(self, route: Route) -> None:
        """For good: an account that staff enable again has another `key`."""
        self._extend(route.key, math.inf)

    def succeeded(self, route: Route) -> None:
        self._setbacks.pop(route.key, None)
        self._answered_at[route.provider_id] = time.time()

    def fails_alone(self, route: Route) -> bool:
        """Whether its provider has answered since this account last failed."""
        return self._answered_at.get(route.provider_id, 0) > self._failed_at.get(route.key, 0)

    def _extend(self, key: str, until: float) -> None:
        self._cool_until[key] = max(until, self._cool_until.get(key, 0))

    async def _run(self, script: str, keys: list[str], *arguments: str | float) -> Any:
        if time.monotonic() >= self._alone_until:
            try:
                return await self._redis.eval(script, len(keys), *keys, *arguments)
            except RedisError:
                self._alone_until = time.monotonic() + ALONE_FOR
        return None
