"""Passing bytes unread between a client and a site."""

import time
from collections.abc import Awaitable, Callable

from apps.core.errors import Refusal
from apps.rotator.billing import Bill
from apps.rotator.protocol.wire import Wire

OnFirstByte = Callable[[], Awaitable[None]]


class Direction:
    """Each ends by itself, so that a side which has finished sending still gets its answer."""

    __slots__ = ("_bill", "_is_sent", "_sink", "_source", "active_at", "is_open", "on_first_byte")

    def __init__(self, source: Wire, sink: Wire, bill: Bill, *, is_sent: bool) -> None:
        self._source = source
        self._sink = sink
        self._bill = bill
        self._is_sent = is_sent
        self.on_first_byte: OnFirstByte | None = None
        self.active_at = time.monotonic()
        self.is_open = True

    @property
    def can_step(self) -> bool:
        """Input that is left where it is, while the sink is full, soon stops the source."""
        if not self.is_open:
            return False
        return not self._sink.is_full if self._source.has_input else self._source.has_ended

    async def step(self) -> None:
        """Pass on what has arrived, or else the end. Raises `Refusal` when the credits are spent."""
        if not self._source.has_input:
            self.is_open = False
            if not self._source.was_reset:
                self._sink.end_output()
            return
        data = self._source.take()
        if self.on_first_byte:
            on_first_byte, self.on_first_byte = self.on_first_byte, None
            await on_first_byte()
        if not self._bill.count(*self._sent_and_received(data)):
            await self._bill.cover()
        if self._sink.transport.is_closing():
            self.is_open = False  # The other direction may still have the sink's last words to deliver.
        else:
            self._write(data)

    def pass_on_at_once(self, data: bytes) -> bool:
        """Most pieces need nothing that would have to be awaited, and so wake no task."""
        if self._sink.is_full or self._sink.transport.is_closing() or self.on_first_byte:
            return False
        if not self._bill.count_at_once(*self._sent_and_received(data)):
            return False
        self._write(data)
        return True

    def _sent_and_received(self, data: bytes) -> tuple[int, int]:
        return (len(data), 0) if self._is_sent else (0, len(data))

    def _write(self, data: bytes) -> None:
        self._sink.write(data)
        self.active_at = time.monotonic()


class Splice:
    def __init__(
        self, client: Wire, upstream: Wire, bill: Bill, on_first_byte: OnFirstByte | None = None
    ) -> None:
        self._client = client
        self._upstream = upstream
        self._sending = Direction(client, upstream, bill, is_sent=True)
        self._receiving = Direction(upstream, client, bill, is_sent=False)
        self._receiving.on_first_byte = on_first_byte
        self.cut_by: Refusal | TimeoutError | None = None
        self.site_left_first = False

    async def run(self, idle_seconds: float) -> None:
        client, upstream = self._client, self._upstream
        try:
            while self._receiving.is_open:
                await self._step(idle_seconds)
            self.site_left_first = not client.has_ended
            while self._sending.is_open and not upstream.transport.is_closing():
                await self._step(idle_seconds)
        except (TimeoutError, Refusal) as error:
            self.cut_by = error
            client.reset()
            upstream.reset()
            return
        if upstream.was_reset:
            await client.flush(idle_seconds)
            client.reset()
        else:
            await upstream.flush(idle_seconds)

    async def _step(self, idle_seconds: float) -> None:
        if self._receiving.can_step:
            await self._receiving.step()
        elif self._sending.can_step:
            await self._sending.step()
        else:
            await self._wait(idle_seconds)

    async def _wait(self, idle_seconds: float) -> None:
        client, upstream = self._client, self._upstream
        left = max(self._sending.active_at, self._receiving.active_at) + idle_seconds - time.monotonic()
        if left <= 0:
            raise TimeoutError
        unsent = client.unsent + upstream.unsent if client.is_full or upstream.is_full else 0
        client.taker, upstream.taker = self._sending.pass_on_at_once, self._receiving.pass_on_at_once
        try:
            await client.news_with(upstream, left)
        finally:
            client.taker = upstream.taker = None
        if unsent and client.unsent + upstream.unsent < unsent:
            self._receiving.active_at = time.monotonic()  # A slow reader may take its time.
