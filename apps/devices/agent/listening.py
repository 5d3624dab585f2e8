"""DNS on UDP and TCP, at one address."""

import asyncio
import errno
import os
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import Any

from apps.core.errors import Unavailable
from apps.core.outbound.urls import authority
from apps.devices.agent.filtering import Filter

IDLE_SECONDS = 10
MAX_CONNECTIONS = 256


class Listener(asyncio.DatagramProtocol):
    def __init__(self, dns_filter: Filter) -> None:
        self._filter = dns_filter
        # The loop holds its tasks only weakly.
        self._queries: set[asyncio.Task[None]] = set()
        self._connections: set[asyncio.StreamWriter] = set()

    def connection_made(self, transport: Any) -> None:
        self._transport: asyncio.DatagramTransport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        task = asyncio.create_task(self._answer_datagram(data, addr))
        self._queries.add(task)
        task.add_done_callback(self._queries.discard)

    async def _answer_datagram(self, wire: bytes, client: Any) -> None:
        if reply := await self._filter.answer(wire):
            self._transport.sendto(reply, client)

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._connections.add(writer)
        try:
            with suppress(OSError, EOFError):
                while len(self._connections) <= MAX_CONNECTIONS:
                    async with asyncio.timeout(IDLE_SECONDS):
                        wire = await reader.readexactly(int.from_bytes(await reader.readexactly(2)))
                    if not (reply := await self._filter.answer(wire, tcp=True)) or writer.is_closing():
                        break
                    writer.write(len(reply).to_bytes(2) + reply)
                    await asyncio.wait_for(writer.drain(), IDLE_SECONDS)
        finally:
            self._connections.discard(writer)
            writer.close()

    def hang_up(self) -> None:
        for task in self._queries:
            task.cancel()
        for writer in self._connections:
            writer.close()


@asynccontextmanager
async def listening(address: tuple[str, int], dns_filter: Filter) -> AsyncIterator[None]:
    listener = Listener(dns_filter)
    with ExitStack() as opened:
        try:
            opened.callback((await asyncio.start_server(listener.converse, *address)).close)
            loop = asyncio.get_running_loop()
            opened.callback((await loop.create_datagram_endpoint(lambda: listener, address))[0].close)
        except OSError as error:
            cause = os.strerror(error.errno or errno.EADDRNOTAVAIL).lower()
            message = f"Cannot listen on {authority(*address)}: {cause}. Choose another with --listen."
            raise Unavailable(message) from None
        opened.callback(listener.hang_up)
        yield
