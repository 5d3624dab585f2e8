"""One connection, to a client or a proxy. Every wait on it has a limit, and writing has back-pressure."""

import asyncio
import socket
import struct
import time
from contextlib import suppress

from apps.core.outbound.stream import Stream
from apps.rotator.protocol.heads import END_OF_HEAD, HeadTooLarge

NO_LINGER = struct.pack("ii", 1, 0)
LINGER_SECONDS = 2


class Wire(Stream):
    was_reset = False
    is_full = False
    _searched = 0
    _writer: asyncio.Future[None] | None = None

    def __init__(self) -> None:
        super().__init__()
        self._loop = asyncio.get_running_loop()

    def eof_received(self) -> bool:
        self._ended = True
        self._wake()
        return self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.was_reset = exc is not None and not self._ended
        super().connection_lost(exc)
        self.resume_writing()

    def pause_writing(self) -> None:
        self.is_full = True

    def resume_writing(self) -> None:
        self.is_full = False
        if self._writer and not self._writer.done():
            self._writer.set_result(None)

    @property
    def has_input(self) -> bool:
        return bool(self._buffer)

    @property
    def has_ended(self) -> bool:
        """Nothing more will arrive, though input may still wait to be taken."""
        return self._ended

    async def more(self, seconds: float) -> bool:
        """Wait for further input, or its end. False if the time ran out."""
        if self._ended:
            return True
        had = len(self._buffer)
        self._waiter = self._loop.create_future()
        timer = self._loop.call_later(seconds, self._wake)
        try:
            await self._waiter
        finally:
            timer.cancel()
        return self._ended or len(self._buffer) > had

    async def receive(self, seconds: float) -> bytes | None:
        """Whatever has arrived, b"" at the end, or None if the time ran out."""
        return self.take() if self._buffer or await self.more(seconds) else None

    def peek(self, size: int) -> bytes:
        return bytes(self._buffer[:size])

    def take(self) -> bytes:
        return self._take(len(self._buffer))

    def take_head(self, limit: int) -> bytes | None:
        """An HTTP head, if all of it has arrived."""
        if end := END_OF_HEAD.search(self._buffer, self._searched, limit):
            self._searched = 0
            return self._take(end.end())
        if len(self._buffer) >= limit:
            raise HeadTooLarge(f"The headers are over {limit:,} bytes.")
        self._searched = max(0, len(self._buffer) - 2)
        return None

    async def drain(self, seconds: float) -> None:
        """Wait while `is_full`. A slow reader may take its time; one that takes nothing may not."""
        while self.is_full:
            unsent = self.transport.get_write_buffer_size()
            self._writer = self._loop.create_future()
            await asyncio.wait([self._writer], timeout=seconds)
            if self.is_full and self.transport.get_write_buffer_size() >= unsent:
                raise TimeoutError

    def end_output(self) -> None:
        if not self.transport.is_closing() and self.transport.can_write_eof():
            self.transport.write_eof()

    async def linger(self) -> None:
        """Discard input for a moment: closing on unread bytes would reset away what was just written."""
        self.end_output()
        until = time.monotonic() + LINGER_SECONDS
        while (left := until - time.monotonic()) > 0 and await self.receive(left):
            pass

    async def flush(self, seconds: float) -> None:
        """Wait until the system has everything that was written, so that `close` loses none of it."""
        if not self.transport.is_closing() and self.transport.get_write_buffer_size():
            self.transport.set_write_buffer_limits(high=0)
            await self.drain(seconds)

    def reset(self) -> None:
        """Close so that the other end cannot take it for the orderly end of a stream."""
        if not self.transport.is_closing():
            with suppress(OSError):
                sock = self.transport.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
        self.close()
