"""The relay's listening sockets."""

import asyncio
import os
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Self

from django.conf import settings

BACKLOG = 4096
# In each turn of the loop, libuv accepts one connection for each descriptor. With one descriptor, a busy
# process, whose turns are long, would leave a burst of new clients waiting for seconds.
ACCEPTS_PER_TURN = 16


@dataclass(frozen=True, slots=True)
class Listening:
    _servers: list[asyncio.Server]

    @classmethod
    async def on(cls, address: tuple[str, int], start: Callable[..., Awaitable[asyncio.Server]]) -> Self:
        """`start` is `loop.create_server` or `asyncio.start_server`, with all but the address given."""
        host, port = address
        first = await start(host=host, port=port, backlog=BACKLOG, reuse_port=settings.RELAYS_SHARE_PORTS)
        servers = [first]
        for bound in first.sockets:
            for _ in range(ACCEPTS_PER_TURN - 1):
                copy = socket.socket(fileno=os.dup(bound.fileno()))
                servers.append(await start(sock=copy, backlog=BACKLOG))
        return cls(servers)

    @property
    def address(self) -> tuple[str, int]:
        return self._servers[0].sockets[0].getsockname()[:2]

    def close(self) -> None:
        """Connections that were accepted stay open."""
        for server in self._servers:
            server.close()
