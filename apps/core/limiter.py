"""Rate limits that hold across processes."""

import math

from redis import RedisError

from apps.core import redis
from apps.core.errors import RateLimited
from apps.core.rates import Rate

# The window opens with its first request. Returns the milliseconds to wait, or 0.
COUNT_REQUEST = """
local used = redis.call('INCR', KEYS[1])
if used == 1 then redis.call('EXPIRE', KEYS[1], ARGV[2]) end
if used <= tonumber(ARGV[1]) then return 0 end
return math.max(redis.call('PTTL', KEYS[1]), 1)
"""


def spend(name: str, rate: Rate) -> None:
    """Count one request against `name`, or raise `RateLimited`."""
    try:
        wait_ms = int(redis.client().eval(COUNT_REQUEST, 1, f"rate:{name}", rate.limit, rate.seconds))
    except RedisError:
        return  # Losing Redis must not take the API down with it.
    if wait_ms:
        raise RateLimited(
            f"The limit is {rate.limit} requests in {rate.seconds} s.", retry_after=math.ceil(wait_ms / 1000)
        )
