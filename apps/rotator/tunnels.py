"""CONNECT and SOCKS5: opening a way to the site, and moving it to another exit until the site answers."""

import asyncio
import time
from collections.abc import Callable

from apps.core.errors import Refusal
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.proxies.routing.blame import Others
from apps.rotator.context import Context
from apps.rotator.dialling import dial
from apps.rotator.exchange import Exchange
from apps.rotator.protocol import tls
from apps.rotator.protocol.tls import Opening
from apps.rotator.protocol.wire import Wire
from apps.rotator.routing import lessons
from apps.rotator.routing.attempts import Attempt
from apps.rotator.routing.failover import Race
from apps.rotator.splice import Splice

# How long the start of a ClientHello is held back for the rest of it.
REST_OF_HELLO_SECONDS = 1
CLOSED = "The tunnel was closed before the site's first byte"


class Unanswered(Refusal):
    code = "tunnel_unanswered"
    status = 502


class Connecting:
    """The client's bytes wait with us until one attempt has a tunnel, so any number may try."""

    def __init__(self, context: Context, exchange: Exchange) -> None:
        self._dialer = context.dialer
        self._site = exchange.route.site

    def may_start(self) -> bool:
        return True

    async def perform(self, attempt: Attempt) -> bool:
        attempt.wire = attempt.wire or await dial(self._dialer, attempt, self._site)
        if attempt.wire.has_ended and not attempt.wire.has_input:
            raise OutboundError(Failure.RESET, Blame.PATH, CLOSED)
        return True


class Greeting(Connecting):
    """Sends the client's ClientHello, and waits for the site's first byte."""

    def __init__(self, context: Context, exchange: Exchange, client: Wire, hello: bytes) -> None:
        super().__init__(context, exchange)
        self._client = client
        self._hello = hello
        self._timeout = exchange.route.wanted.retries.timeout
        self._greeted: set[Attempt] = set()

    def may_start(self) -> bool:
        return not (self._client.has_input or self._client.has_ended)

    async def is_answered_within(self, attempt: Attempt, seconds: float) -> bool:
        """Most sites answer promptly, which needs none of the race's tasks. `perform` can go on from here."""
        wire = attempt.connection
        self._send_hello(attempt)
        if seconds > 0 and self.may_start() and not (wire.has_input or wire.has_ended):
            await self._client.news_with(wire, seconds)
        return wire.has_input

    def _send_hello(self, attempt: Attempt) -> None:
        if attempt not in self._greeted and not attempt.connection.transport.is_closing():
            self._greeted.add(attempt)
            attempt.connection.write(self._hello)

    async def perform(self, attempt: Attempt) -> bool:
        await super().perform(attempt)
        self._send_hello(attempt)
        wire = attempt.connection
        while not wire.has_input:
            if wire.has_ended:
                raise OutboundError(Failure.RESET, Blame.PATH, CLOSED)
            if not self.may_start():
                # What the client has added can be sent only once, so the tunnel stays with this attempt.
                attempt.may_have_missed_site = True
                break
            # Other attempts wait for the same future, and must outlive this one.
            await asyncio.shield(wire.news_with(self._client, self._timeout))
        return True


class Tunnel:
    _attempt: Attempt

    def __init__(self, context: Context, client: Wire, exchange: Exchange) -> None:
        self._context = context
        self._client = client
        self._exchange = exchange
        self._route = exchange.route

    async def run(self, confirmation: Callable[[bytes, str], bytes]) -> None:
        """`confirmation` takes the proxy's id and the request's. Raises `Refusal` only before it is sent."""
        exchange, connecting = self._exchange, Connecting(self._context, self._exchange)
        with Race(self._route) as race:
            self._attempt = await race.run(connecting, await self._route.first())
            exchange.carried_by(self._attempt)
            self._client.write(confirmation(self._attempt.exit.label, exchange.record.request_id))
            try:
                was_greeted = await self._greet(race, connecting)
            except Refusal as error:
                exchange.fail(error.code, str(error))
                await self._client.flush(self._context.limits.idle_seconds)
                self._client.reset()
                return
        wire = self._attempt.connection
        if was_greeted and wire.has_input:
            await self._answered(is_timed=True)
        on_first_byte = None if exchange.is_served else self._answered
        splice = Splice(self._client, wire, exchange.bill, on_first_byte)
        try:
            await splice.run(self._context.limits.idle_seconds)
        finally:
            if not exchange.is_served:
                self._explain_silence(splice)
            elif isinstance(splice.cut_by, Refusal):
                exchange.note_cut(splice.cut_by)

    async def _greet(self, race: Race, connecting: Connecting) -> bool:
        """Move the tunnel for as long as that is safe. Returns whether a ClientHello was sent."""
        while True:
            attempt, opened_at = self._attempt, time.monotonic()
            opening = await self._await_opening()
            waited = time.monotonic() - opened_at
            # The time that the client took is not the proxy's.
            attempt.started_at += waited
            attempt.active_at += waited
            wire = attempt.connection
            if wire.has_input:
                return False
            if opening is Opening.CLIENT_HELLO:
                hello = self._client.take()
                if not self._exchange.bill.count(len(hello), 0):
                    await self._exchange.bill.cover()
                greeting = Greeting(self._context, self._exchange, self._client, hello)
                if not await greeting.is_answered_within(attempt, race.grace_of(attempt)):
                    self._move_to(await race.run(greeting, attempt))
                return True
            # A site may close a connection that has long been unused, and is right to.
            if not wire.has_ended or waited > self._route.wanted.retries.stall:
                return False
            self._move_to(await race.run(connecting, attempt))  # Nothing has been sent yet.

    async def _await_opening(self) -> Opening:
        """Until either side has spoken or left. Nothing is taken from either."""
        client, wire = self._client, self._attempt.connection
        until = time.monotonic() + self._context.limits.idle_seconds
        while (opening := tls.classify(client.peek(tls.MAX_HELLO + 1))) is Opening.INCOMPLETE:
            now = time.monotonic()
            if client.has_input:
                until = min(until, now + REST_OF_HELLO_SECONDS)
            if wire.has_input or wire.has_ended or client.has_ended:
                break
            if now >= until and not client.has_input:
                raise Unanswered(f"Neither side sent anything in {self._context.limits.idle_seconds:g} s.")
            if now >= until:
                break
            await client.news_with(wire, until - now)
        return opening

    def _move_to(self, attempt: Attempt) -> None:
        if attempt is not self._attempt:
            self._attempt = attempt
            self._exchange.carried_by(attempt)

    async def _answered(self, *, is_timed: bool = False) -> None:
        attempt = self._attempt
        self._exchange.answered(attempt)
        lessons.served(self._route, attempt, is_timed=is_timed)
        self._exchange.open_stream()
        await self._route.served_by(attempt)

    def _explain_silence(self, splice: Splice) -> None:
        exchange, attempt, client = self._exchange, self._attempt, self._client
        has_waited_long = attempt.elapsed_ms >= 1000 * self._route.wanted.retries.stall
        if isinstance(splice.cut_by, Refusal):
            exchange.fail(splice.cut_by.code, str(splice.cut_by))
            return
        if not exchange.record.sent:
            exchange.fail(Unanswered.code, "The tunnel ended before either side had sent anything.")
            return
        if splice.cut_by or (has_waited_long and client.has_ended):
            error = OutboundError(Failure.TIMEOUT, Blame.PATH, "The site's first byte never came")
        elif splice.site_left_first:
            error = OutboundError(Failure.RESET, Blame.PATH, CLOSED)
        else:
            return  # The client has left.
        lessons.failed(self._route, attempt, error, Others.NOT_ASKED)
        exchange.fail(Unanswered.code, f"{error}. What the client had sent was not safe to send again.")
