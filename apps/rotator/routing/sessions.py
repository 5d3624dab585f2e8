"""Sticky sessions. Redis makes every relay agree; each also remembers, for when Redis is away or emptied."""

import hashlib
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from uuid import UUID

from redis import RedisError
from redis.asyncio import Redis

from apps.rotator.protocol.usernames import Options

MAX_REMEMBERED = 100_000
LEAVE_REDIS_ALONE = 5
# When each exit address was last given to a session, for a day.
TURNS = "session_turns"

# The first relay to propose a proxy decides, and a move keeps the session's end. Returns {proxy, ms left}.
AGREE = """
local current, pin = redis.call('GET', KEYS[1]), ARGV[1]
if pin ~= '' and (not current or current == ARGV[2]) then
    local address, earliest = nil, math.huge
    for at = 4, #ARGV, 2 do
        local turn = tonumber(redis.call('ZSCORE', KEYS[2], ARGV[at + 1]) or 0)
        if turn < earliest then pin, address, earliest = ARGV[at], ARGV[at + 1], turn end
        if turn == 0 then break end
    end
    if address then
        local now = redis.call('TIME')
        redis.call('ZADD', KEYS[2], now[1] + now[2] / 1e6, address)
        redis.call('ZREMRANGEBYSCORE', KEYS[2], 0, now[1] - 86400)
    end
    if current then redis.call('SET', KEYS[1], pin, 'KEEPTTL')
    else redis.call('SET', KEYS[1], pin, 'PX', ARGV[3]) end
end
return {redis.call('GET', KEYS[1]), redis.call('PTTL', KEYS[1])}
"""


@dataclass(frozen=True, slots=True)
class Session:
    name: str
    key: str
    seconds: float

    @classmethod
    def of(cls, user_id: UUID, options: Options, default_seconds: float) -> Self:
        """One name with other filters is another session, so the two do not pull it to and fro."""
        filters = sorted([*options.traits, *([f"pool:{options.pool}"] if options.pool else [])])
        digest = hashlib.sha256("\0".join([options.session, *filters]).encode()).hexdigest()
        return cls(options.session, f"session:{user_id}:{digest[:32]}", options.ttl or default_seconds)


@dataclass(frozen=True, slots=True)
class Pin:
    """Where a session leaves: by a proxy, and at a gateway by one of the vendor's sessions."""

    proxy_id: UUID
    vendor_session: str = ""

    @classmethod
    def read(cls, stored: bytes) -> Self:
        proxy_id, _, vendor_session = stored.decode().partition("/")
        return cls(UUID(proxy_id), vendor_session)

    def __str__(self) -> str:
        return f"{self.proxy_id}/{self.vendor_session}" if self.vendor_session else str(self.proxy_id)


class Sessions:
    def __init__(self, redis: Redis) -> None:
        self._redis = redis
        self._remembered: OrderedDict[str, tuple[Pin, float]] = OrderedDict()
        self._redis_away_until = 0.0

    async def current(self, session: Session) -> Pin | None:
        return await self.propose(session, None, instead_of=None)

    async def propose(
        self,
        session: Session,
        pin: Pin | None,
        *,
        instead_of: Pin | None,
        among: Sequence[tuple[Pin, str]] = (),
    ) -> Pin | None:
        """The session's pin, which is `pin` unless another request has chosen first.

        `among` has it and others, each with its exit address. Of those the session gets the first that has
        gone longest without one, on any relay.
        """
        now = time.monotonic()
        ours, ends_at = self._remembered.get(session.key, (None, 0.0))
        if ends_at <= now:
            ours, ends_at = pin, now + session.seconds
        elif pin and ours == instead_of:
            ours = pin
        if now >= self._redis_away_until:
            # A memory about to lapse is not offered, lest it revive a session that Redis has just ended.
            offered = pin or (ours if ends_at - now > 1 else None)
            arguments = (str(offered or ""), str(instead_of or ""), max(1, int((ends_at - now) * 1000)))
            choices = (str(part) for choice in among for part in choice)
            try:
                agreed, ms_left = await self._redis.eval(AGREE, 2, session.key, TURNS, *arguments, *choices)
            except RedisError:
                self._redis_away_until = time.monotonic() + LEAVE_REDIS_ALONE
            else:
                ours, ends_at = Pin.read(agreed) if agreed else None, now + ms_left / 1000
        self._remembered.pop(session.key, None)
        if ours:
            self._remembered[session.key] = (ours, ends_at)
            if len(self._remembered) > MAX_REMEMBERED:
                self._remembered.popitem(last=False)
        return ours
