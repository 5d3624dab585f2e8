"""The Redis client. Whatever is kept there must be safe to lose."""

import functools

import redis
from django.conf import settings
from redis.backoff import NoBackoff
from redis.retry import Retry

TIMEOUT = 2


@functools.cache
def client() -> redis.Redis:
    # One immediate retry replaces a connection that a restart of the server has closed.
    return redis.Redis.from_url(
        settings.REDIS_URL,
        socket_timeout=TIMEOUT,
        socket_connect_timeout=TIMEOUT,
        retry=Retry(NoBackoff(), 1),
    )
