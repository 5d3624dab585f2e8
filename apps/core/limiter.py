"""Rate limits that hold across processes."""

import math
import time
from collections.abc import Iterator

from redis import RedisError

from apps.core import redis
from apps.core.errors import RateLimited
from apps.core.rates import Rate

# Under a high limit a process takes this share of a second's turns at once, and so seldom asks Redis.
BLOCK_SHARE = 0.01
MAX_BLOCKS = 10_000
# The window opens with its first request. Returns the turns taken before, and its milliseconds left.
TAKE_TURNS = """
local before = redis.call('INCRBY', KEYS[1], ARGV[1]) - ARGV[1]
if before == 0 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
return {before, redis.call('PTTL', KEYS[1])}
"""

# The turns that this process has in hand, and when they lapse. Threads can share an iterator.
_blocks: dict[tuple[str, Rate], tuple[Iterator[int], float]] = {}


def spend(name: str, rate: Rate) -> None:
    """Count one request against `name`, or raise `RateLimited`."""
    now = time.monotonic()
    if (block := _blocks.get((name, rate))) and now < block[1] and next(block[0], 0):
        return
    wanted = max(1, int(rate.limit / rate.seconds * BLOCK_SHARE))
    try:
        before, left_ms = redis.client().eval(TAKE_TURNS, 1, f"rate:{name}", wanted, rate.seconds)
    except RedisError:
        return  # Losing Redis must not take the API down with it.
    if (granted := min(wanted, rate.limit - before)) <= 0:
        raise RateLimited(
            f"The limit is {rate.limit} requests in {rate.seconds} s.",
            retry_after=max(1, math.ceil(left_ms / 1000)),
        )
    if granted > 1:
        if len(_blocks) >= MAX_BLOCKS:
            _blocks.clear()
        _blocks[name, rate] = iter(range(1, granted)), now + left_ms / 1000
