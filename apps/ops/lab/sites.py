"""Targets whose behaviour the caller writes: aiohttp sites and raw TCP servers."""

import asyncio
import contextlib
import sys
from collections.abc import Awaitable, Callable
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

from . import certificates
from .listener import Listener
from .loop import LoopThread
from .loopback import authority

StreamHandler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]


class LabServer:
    """A raw TCP server. A connection closes when its handler returns."""

    def __init__(self, loop: LoopThread, handler: StreamHandler, host: str, tls: bool) -> None:
        self._loop = loop
        self._handler = handler
        context = certificates.trusted().server_context(host) if tls else None
        self.listener = Listener(
            host, lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), self._serve), context
        )
        self.host = host
        self.port = self.listener.port
        self.url = f"{'https' if tls else 'http'}://{authority(host, self.port)}"

    def stop(self) -> None:
        """Cut open connections and refuse new ones."""
        self._loop.run(self._refuse())

    async def _refuse(self) -> None:
        self.listener.refuse()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        transport = cast(asyncio.Transport, writer.transport)
        if not self.listener.admit(transport):
            return
        # Neither a client that leaves nor the lab closing is the handler's fault.
        with contextlib.suppress(ConnectionError, asyncio.IncompleteReadError, asyncio.CancelledError):
            try:
                await self._handler(reader, writer)
            finally:
                writer.close()
            await writer.wait_closed()
        self.listener.transports.discard(transport)


class LabSite:
    """An aiohttp application, or one handler for every method and path. `url` has no trailing slash."""

    def __init__(self, loop: LoopThread, handler: Handler | web.Application, host: str, tls: bool) -> None:
        self._loop = loop
        if isinstance(handler, web.Application):
            app = handler
        else:
            app = web.Application(client_max_size=sys.maxsize)
            app.router.add_route("*", "/{path:.*}", handler)
        self._runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
        context = certificates.trusted().server_context(host) if tls else None
        self.listener = Listener(host, lambda: cast(web.Server, self._runner.server)(), context)
        self.host = host
        self.port = self.listener.port
        self.url = f"{'https' if tls else 'http'}://{authority(host, self.port)}"

    def stop(self) -> None:
        """Cut open connections and refuse new ones."""
        self._loop.run(self.close())

    async def open(self) -> None:
        await self._runner.setup()
        await self.listener.open()

    async def close(self) -> None:
        if (server := self._runner.server) is None:
            return
        self.listener.refuse()
        for connection in server.connections:
            if connection.transport is not None:
                connection.transport.abort()
        await self._runner.cleanup()
