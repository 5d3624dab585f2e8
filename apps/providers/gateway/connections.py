"""Kept-alive connections to providers: one client for each proxy, and one for going direct."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from django.conf import settings

from apps.core.outbound.client import Client
from apps.core.outbound.dialer import Dialer
from apps.core.outbound.handshakes import Upstream


class Connections:
    def __init__(self, dialer: Dialer) -> None:
        self._dialer = dialer
        self._clients: dict[Upstream | None, Client] = {}
        self._users: Counter[Upstream | None] = Counter()

    @contextmanager
    def through(self, via: Upstream | None) -> Iterator[Client]:
        if via not in self._clients:
            self._clients[via] = Client(self._dialer, via, connect_timeout=settings.GATEWAY_CONNECT_TIMEOUT)
        self._users[via] += 1
        try:
            yield self._clients[via]
        finally:
            self._users[via] -= 1

    async def keep_only(self, wanted: Collection[Upstream | None] = ()) -> None:
        """A client that still carries a stream stays until a later call."""
        idle = [via for via in self._clients if via not in wanted and not self._users[via]]
        for client in [self._clients.pop(via) for via in idle]:
            await client.close()
