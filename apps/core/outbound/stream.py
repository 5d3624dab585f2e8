"""A small buffered connection for handshakes.

Unlike asyncio's streams it can hand its transport to another protocol, with the bytes that arrived
after the handshake, so that a relay pays for no buffering afterwards.
"""

import asyncio
import ssl
from typing import cast

HIGH_WATER = 2**17


class Stream(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self) -> None:
        self._buffer = bytearray()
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
        self._waiter = asyncio.get_running_loop().create_future()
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
        if self.transport.is_closing():
            raise ConnectionResetError
        self.transport.write(data)

    def unread(self, data: bytes) -> None:
        self._buffer[:0] = data

    async def start_tls(self, context: ssl.SSLContext, hostname: str) -> None:
        if self._buffer or self._ended:
            # Bytes sent ahead of the handshake must never pass as bytes from inside TLS.
            raise ConnectionResetError
        self._tls = True
        loop = asyncio.get_running_loop()
        transport = await loop.start_tls(self.transport, self, context, server_hostname=hostname)
        self.transport = cast(asyncio.Transport, transport)

    def hand_over(self, protocol: asyncio.Protocol) -> None:
        """Let `protocol` continue as if it had been there since the last byte that was read."""
        if self.transport.is_closing() and not self._buffer:
            raise ConnectionResetError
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
