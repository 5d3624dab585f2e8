"""One connection, to a client or a proxy. Every wait on it has a limit, and writing has back-pressure."""

import asyncio
import socket
import struct
import time
from collections.abc import Callable
from contextlib import suppress

from apps.core.outbound.stream import Stream
from apps.rotator.protocol.heads import END_OF_HEAD, FirstLineTooLong, HeadTooLarge

NO_LINGER = struct.pack("ii", 1, 0)
LINGER_SECONDS = 2


class Wire(Stream):
    was_reset = False
    is_full = False
    taker: Callable[[bytes], bool] | None = None
    """While a task waits for input it is offered to this first. What this takes wakes nobody."""
    _searched = 0
    _deadline = _timer_at = 0.0
    _timer: asyncio.TimerHandle | None = None
    _writer: asyncio.Future[None] | None = None

    def data_received(self, data: bytes) -> None:
        if not (self.taker and self._waiter and not self._waiter.done() and self.taker(data)):
            super().data_received(data)

    def eof_received(self) -> bool:
        self._ended = True
        self._wake()
        return self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.was_reset = exc is not None and not self._ended
        super().connection_lost(exc)
        self.resume_writing()
        if self._timer:
            self._timer.cancel()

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

    @property
    def unsent(self) -> int:
        """The bytes that the system has not taken yet."""
        return self.transport.get_write_buffer_size()

    async def more(self, seconds: float) -> bool:
        """Wait for further input, or its end. False if the time ran out."""
        if self._ended:
            return True
        had = len(self._buffer)
        self._waiter = self._loop.create_future()
        self.limit_wait(seconds)
        await self._waiter
        return self._ended or len(self._buffer) > had

    def limit_wait(self, seconds: float) -> None:
        """Let the present wait for input end this long from now."""
        self._deadline = time.monotonic() + seconds
        # Few waits run out, so a timer that is due sooner is left running rather than set for each.
        if self._timer is None or self._timer_at > self._deadline:
            self._set_timer(seconds)

    def divert(self, taker: Callable[[bytes], bool], waiting: "Wire") -> None:
        """Offer input to `taker`. What it leaves, or the end, wakes the task that waits on `waiting`."""
        self.taker, self._waiter = taker, waiting._waiter

    def end_diversion(self) -> None:
        self.taker = self._waiter = None

    def end_wait(self) -> None:
        self._wake()

    def news_with(self, other: "Wire", seconds: float) -> asyncio.Future[None]:
        """Done once either has input, has ended or can be written to again, and at the latest in `seconds`.

        Wires that wait with the same `other` share one future, so any of them may be woken early.
        """
        if other._waiter is None or other._waiter.done():
            other._waiter = self._loop.create_future()
        news = self._waiter = self._writer = other._writer = other._waiter
        self.limit_wait(seconds)
        return news

    def _set_timer(self, seconds: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._timer_at = self._loop.call_later(seconds, self._check_deadline), self._deadline

    def _check_deadline(self) -> None:
        self._timer = None
        if (left := self._deadline - time.monotonic()) > 0.002:
            self._set_timer(left)
        else:
            self._wake()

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
            if self._buffer.find(b"\n", len(b"\r\n"), limit) < 0:
                raise FirstLineTooLong(f"The first line is over {limit:,} bytes.")
            raise HeadTooLarge(f"The headers are over {limit:,} bytes.")
        self._searched = max(0, len(self._buffer) - 2)
        return None

    async def drain(self, seconds: float) -> None:
        """Wait while `is_full`. A slow reader may take its time; one that takes nothing may not."""
        while self.is_full:
            unsent = self.unsent
            self._writer = self._loop.create_future()
            await asyncio.wait([self._writer], timeout=seconds)
            if self.is_full and self.unsent >= unsent:
                raise TimeoutError

    def end_output(self) -> None:
        self._write_now()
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
        self._write_now()
        if not self.transport.is_closing() and self.unsent:
            self.transport.set_write_buffer_limits(high=0)
            await self.drain(seconds)

    def hang_up(self) -> None:
        """Close, once what was written has gone."""
        self._write_now()
        self.transport.close()

    def reset(self) -> None:
        """Close so that the other end cannot take it for the orderly end of a stream."""
        if not self.transport.is_closing():
            with suppress(OSError):
                sock = self.transport.get_extra_info("socket")
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
        self.close()
