"""CONNECT and SOCKS5: opening a way to the site, and then passing bytes unread."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing

from apps.core.errors import Refusal
from apps.core.outbound.dialer import Dialer, deadline_in
from apps.core.outbound.failures import Blame, explain
from apps.rotator.billing import Bill
from apps.rotator.context import Context
from apps.rotator.protocol.targets import Site
from apps.rotator.protocol.wire import Wire
from apps.rotator.routing.exits import Exit
from apps.rotator.routing.failover import Attempt, Race
from apps.rotator.routing.routes import Route

HANDSHAKE_SECONDS = 15


async def dial(dialer: Dialer, exit: Exit, site: Site | None) -> Wire:
    """A connection that ends at the site, or without one at the proxy."""
    deadline = deadline_in(HANDSHAKE_SECONDS)
    if site:
        stream = await dialer.open(site.host, site.port, deadline=deadline, via=exit.proxy)
    else:
        stream = await dialer.open_proxy(exit.proxy, deadline=deadline)
    try:
        stream.hand_over(wire := Wire())
    except OSError as error:
        raise explain(error, Blame.PATH, "Using the proxy") from None
    return wire


class Tunnel:
    def __init__(self, context: Context, client: Wire, route: Route, bill: Bill) -> None:
        self._context = context
        self._client = client
        self._route = route
        self._bill = bill

    def may_start(self) -> bool:
        return True  # The client's bytes wait here until one attempt has won.

    async def perform(self, attempt: Attempt) -> bool:
        attempt.wire = await dial(self._context.dialer, attempt.exit, self._route.site)
        return True

    async def run(self, confirmation: Callable[[bytes], bytes]) -> None:
        """`confirmation` takes the proxy's id. Raises `Refusal` only while nothing has been written."""
        context, route = self._context, self._route
        race = Race(route, self, context.router.reputation, context.patience)
        with closing(await race.run(Attempt(await route.first()))) as won:
            assert won.wire
            context.router.reputation.worked(won.exit, won.elapsed_ms)
            await route.served_by(won.exit)
            self._client.write(confirmation(won.exit.label))
            await Splice(self._bill, context.limits.idle_seconds).join(self._client, won.wire)


class Splice:
    """Each direction ends by itself, so that a side which has finished sending still gets its answer."""

    def __init__(self, bill: Bill, idle_seconds: float) -> None:
        self._bill = bill
        self._idle_seconds = idle_seconds
        self._active_at = time.monotonic()

    async def join(self, client: Wire, upstream: Wire) -> None:
        self._bill.charge()
        sending = asyncio.create_task(self._pump(client, upstream, is_sent=True))
        try:
            await self._pump(upstream, client, is_sent=False)
            if upstream.was_reset:
                await client.flush(self._idle_seconds)
                client.reset()
            elif not upstream.transport.is_closing():
                await sending
                await upstream.flush(self._idle_seconds)
        finally:
            sending.cancel()

    async def _pump(self, source: Wire, sink: Wire, *, is_sent: bool) -> None:
        try:
            while data := await self._receive(source):
                if not self._bill.count(*((len(data), 0) if is_sent else (0, len(data)))):
                    await self._bill.cover()
                sink.write(data)
                del data  # An idle tunnel should not hold on to its last piece.
                await sink.drain(self._idle_seconds)
                self._active_at = time.monotonic()
            if not source.was_reset:
                sink.end_output()
        except ConnectionError:
            pass  # The sink has gone, but the other direction may still have its last words to deliver.
        except (TimeoutError, Refusal):
            source.reset()
            sink.reset()

    async def _receive(self, source: Wire) -> bytes:
        while (left := self._active_at + self._idle_seconds - time.monotonic()) > 0:
            if (data := await source.receive(left)) is not None:
                return data
        raise TimeoutError
