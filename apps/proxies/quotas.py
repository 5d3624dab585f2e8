"""The one count behind `max_requests_per_hour`, shared by every process that sends through a proxy.

Call `take` before each use of a proxy that has a limit. It returns 0 and counts the use, or the seconds
until the proxy has room again. While Redis is away nothing can be counted, so such a proxy has no room.
"""

from uuid import UUID

from redis import RedisError
from redis.asyncio import Redis

from apps.core import redis

WAIT_IN_OUTAGE = 2

# A count per minute. Each is kept until all of its minute is an hour old, so no hour ever holds too many.
TAKE = """
local now = tonumber(redis.call('TIME')[1])
local minute = math.floor(now / 60)
local counts, used, oldest = redis.call('HGETALL', KEYS[1]), 0, minute
for i = 1, #counts, 2 do
    local counted = tonumber(counts[i])
    if counted < minute - 60 then
        redis.call('HDEL', KEYS[1], counts[i])
    else
        used, oldest = used + counts[i + 1], math.min(oldest, counted)
    end
end
if used >= tonumber(ARGV[1]) then return (oldest + 61) * 60 - now end
redis.call('HINCRBY', KEYS[1], minute, 1)
redis.call('EXPIRE', KEYS[1], 61 * 60)
return 0
"""


def key(proxy_id: UUID) -> str:
    return f"quota:{proxy_id}"


def take(proxy_id: UUID, limit: int) -> int:
    try:
        return int(redis.client().eval(TAKE, 1, key(proxy_id), limit))
    except RedisError:
        return WAIT_IN_OUTAGE


async def take_async(client: Redis, proxy_id: UUID, limit: int) -> int:
    """`client` comes from `apps.core.redis.async_client`."""
    try:
        return int(await client.eval(TAKE, 1, key(proxy_id), limit))
    except RedisError:
        return WAIT_IN_OUTAGE
