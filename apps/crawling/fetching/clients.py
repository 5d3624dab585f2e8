from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from apps.core.outbound.client import Client
from apps.core.outbound.dialer import Dialer
from apps.core.outbound.handshakes import Upstream

KEPT = 128


class Clients:
    """A client per route, so that connections are reused. Only the most recently used stay open."""

    def __init__(self, dialer: Dialer) -> None:
        self._dialer = dialer
        self._open: dict[Upstream | None, Client] = {}
        self._users: Counter[Upstream | None] = Counter()

    @asynccontextmanager
    async def through(self, via: Upstream | None) -> AsyncIterator[Client]:
        client = self._open.pop(via) if via in self._open else Client(self._dialer, via)
        self._open[via] = client
        self._users[via] += 1
        try:
            yield client
        finally:
            self._users[via] -= 1
            await self._close_spare()

    async def _close_spare(self) -> None:
        if len(self._open) > KEPT:
            for route in self._open:
                if not self._users[route]:
                    del self._users[route]
                    return await self._open.pop(route).close()
        return None

    async def close(self) -> None:
        while self._open:
            await self._open.popitem()[1].close()
