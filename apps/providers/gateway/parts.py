"""What all of a process's calls share."""

from contextlib import AsyncExitStack
from typing import Self

from apps.accounts.key_cache import KeyCache
from apps.accounts.metering import Meter
from apps.accounts.models import Service
from apps.blocklist.live import matcher
from apps.core import redis
from apps.core.offloop import OffLoop
from apps.core.outbound.downloads import configured_dialer
from apps.providers import assignment
from apps.providers.gateway.catalog import Catalog
from apps.providers.gateway.connections import Connections
from apps.providers.gateway.journal import Journal
from apps.providers.gateway.rotation import Rotation
from apps.providers.gateway.tokens import Tokens
from apps.proxies.outcome_buffer import OutcomeBuffer

REFRESH_EVERY = 1


class Parts:
    """Leaving the `async with` block settles the charges and writes the log."""

    def __init__(self) -> None:
        dialer = configured_dialer()
        self.redis = redis.async_client()
        self.catalog = Catalog()
        self.keys = KeyCache()
        self.meter = Meter(Service.GATEWAY)
        self.rotation = Rotation(self.redis)
        self.tokens = Tokens(self.redis, dialer)
        self.connections = Connections(dialer)
        self.journal = Journal()
        self.outcomes = OutcomeBuffer()
        self._off = OffLoop("The gateway's catalog")

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self.redis.aclose)
            stack.push_async_callback(self.connections.keep_only)
            # They are left in reverse, so charges are settled first if time is short.
            for part in (self._off, self.keys, self.outcomes, self.tokens, self.journal, self.meter):
                await stack.enter_async_context(part)
            await self.refresh()
            self._off.every(REFRESH_EVERY, self.refresh)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._stack.aclose()

    async def refresh(self) -> None:
        self.catalog = await self._off.call(self._load)
        await self.connections.keep_only({route.via for route in self.catalog.routes})

    def _load(self) -> Catalog:
        matcher.refresh()
        assignment.review()
        return Catalog.load()
