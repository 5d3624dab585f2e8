"""A small buffered connection for handshakes.

Unlike asyncio's streams it can hand its transport to another protocol, with the bytes that arrived
after the handshake, so that a relay pays for no buffering afterwards.
"""

import asyncio
import ssl
from typing import cast

HIGH_WATER = 2**17
SMALL_WRITE = 4096


class Stream(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._buffer = bytearray()
        self._unwritten = b""
        self._waiter: asyncio.Future[None] | None = None
        self._ended = False
        self._paused = False
        self._tls = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if len(self._buffer) > HIGH_WATER and not self._paused:
            self._paused = True
            self.transport.pause_reading()
        self._wake()

    def eof_received(self) -> bool:
        self.connection_lost(None)
        return not self._tls  # Stay open for writing. TLS transports cannot.

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended = True
        self._wake()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    def _take(self, size: int) -> bytes:
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        if self._paused and len(self._buffer) <= HIGH_WATER:
            self._paused = False
            self.transport.resume_reading()
        return data

    async def _more(self) -> None:
        if self._ended:
            raise ConnectionResetError
        self._waiter = self._loop.create_future()
        await self._waiter

    async def read(self) -> bytes:
        """Whatever has arrived, or b"" at the end."""
        while not self._buffer and not self._ended:
            await self._more()
        return self._take(len(self._buffer))

    async def read_exactly(self, size: int) -> bytes:
        while len(self._buffer) < size:
            await self._more()
        return self._take(size)

    def write(self, data: bytes) -> None:
        """Small writes of all connections go out together, after this turn of the loop.

        Each one wakes another process, which would otherwise take the core between any two requests.
        """
        if self.transport.is_closing():
            raise ConnectionResetError
        is_first = not self._unwritten
        self._unwritten += data
        if len(self._unwritten) > SMALL_WRITE:
            self._write_now()
        elif is_first:
            self._loop.call_soon(self._write_now)

    def _write_now(self) -> None:
        data, self._unwritten = self._unwritten, b""
        if data and not self.transport.is_closing():
            self.transport.write(data)

    def unread(self, data: bytes) -> None:
        self._buffer[:0] = data

    async def start_tls(self, context: ssl.SSLContext, hostname: str) -> None:
        if self._buffer or self._ended:
            # Bytes sent ahead of the handshake must never pass as bytes from inside TLS.
            raise ConnectionResetError
        self._write_now()
        self._tls = True
        transport = await self._loop.start_tls(self.transport, self, context, server_hostname=hostname)
        self.transport = cast(asyncio.Transport, transport)

    def hand_over(self, protocol: asyncio.Protocol) -> None:
        """Let `protocol` continue as if it had been there since the last byte that was read."""
        if self.transport.is_closing() and not self._buffer:
            raise ConnectionResetError
        self._write_now()
        self.transport.set_protocol(protocol)
        protocol.connection_made(self.transport)
        if self._buffer:
            protocol.data_received(self._take(len(self._buffer)))
        if self.transport.is_closing():
            protocol.connection_lost(None)
        elif self._ended and not protocol.eof_received():
            self.transport.close()

    def close(self) -> None:
        self.transport.abort()
