"""A plain request from end to end, and the second half of it: passing the reply to the client."""

import time

from apps.core.errors import BadInput, Refusal
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.proxies.routing.blame import Others, failure_of
from apps.rotator.asking import GATEWAY_ERRORS, Answer, Question
from apps.rotator.context import Context
from apps.rotator.exchange import Exchange
from apps.rotator.protocol import answers, heads
from apps.rotator.protocol.bodies import Body, ChunkedBody
from apps.rotator.protocol.heads import Request
from apps.rotator.protocol.wire import Wire
from apps.rotator.routing import lessons
from apps.rotator.splice import Splice
from apps.rotator.uploads import Upload

NO_BODY = {204, 304}


class Forwarding:
    def __init__(self, context: Context, client: Wire, request: Request, exchange: Exchange) -> None:
        self._context = context
        self._client = client
        self._request = request
        self._exchange = exchange
        self._route = exchange.route
        self._bill = exchange.bill
        self._upload = Upload(client, request, self._bill, context.limits) if request.has_body else None
        self._keeps_alive = self._is_clean = self._has_begun = False

    async def run(self, path: bytes, question: Question | None = None) -> bool:
        """Whether the client's connection can take another request. `question` is one that is under way.

        Raises `Refusal` only while nothing of the reply has been written.
        """
        route, request = self._route, self._request
        question = question or Question(self._context, self._client, request, path, route, self._upload)
        answer = await question.ask()
        attempt = answer.attempt
        try:
            self._exchange.carried_by(attempt)
            self._exchange.answered(attempt, answer.reply.status)
            if self._upload:
                self._upload.forgo_invitation()
            if route.is_sticky:
                await route.served_by(attempt)
            if answer.reply.status == 101:
                await self._switch_protocols(answer, path)
            else:
                await self._pass_on(answer, len(path) + len(request.forwarded))
                self._learn(answer, path)
        except OutboundError as error:
            lessons.failed(route, attempt, error, Others.NOT_ASKED)
            self._bill.waive()
            return await self._break_off(error)
        except Refusal as error:
            return await self._break_off(error)
        finally:
            if self._has_begun:
                self._bill.charge()  # Also when the client leaves half-way: that is not our failure.
            question.release(answer, is_clean=self._is_clean)
        return self._keeps_alive

    def _learn(self, answer: Answer, path: bytes) -> None:
        status = answer.reply.status
        if failure := failure_of(status):
            lessons.turned_away(self._route, answer.attempt, failure, status, path)
        else:
            lessons.served(self._route, answer.attempt, is_timed=not self._upload, path=path)
        if status in GATEWAY_ERRORS:
            self._bill.waive()
            self._exchange.fail("bad_gateway", f"The site or its proxy answered HTTP {status}.")

    async def _break_off(self, error: Refusal) -> bool:
        if not self._has_begun:
            raise error
        self._exchange.fail("reply_cut_short" if isinstance(error, OutboundError) else error.code, str(error))
        await self._client.flush(self._context.limits.idle_seconds)
        self._client.reset()
        return False

    async def _switch_protocols(self, answer: Answer, path: bytes) -> None:
        self._learn(answer, path)
        upgrade = b"Connection: Upgrade\r\nUpgrade: %s\r\n" % answer.reply.noted.get(b"upgrade", b"")
        self._client.write(self._head(answer, upgrade))
        self._exchange.open_stream()
        await Splice(self._client, answer.wire, self._bill).run(self._context.limits.idle_seconds)

    def _head(self, answer: Answer, ours: bytes) -> bytes:
        return answers.relayed(
            answer.reply, ours, answer.attempt.exit.label, self._exchange.record.request_id
        )

    async def _pass_on(self, answer: Answer, request_size: int) -> None:
        client, request, reply, wire = self._client, self._request, answer.reply, answer.wire
        if request.method == b"HEAD" or reply.status in NO_BODY:
            body = Body(0)
        else:
            body = ChunkedBody(reply.options) if reply.is_chunked else Body(reply.length)
        # Chunks also let the client tell a whole body from a broken one, where the site gave no length.
        is_chunked = reply.length is None and not body.is_complete and request.is_http_11
        keeps_alive = (
            request.keeps_alive
            and not self._context.is_draining
            and (self._upload is None or self._upload.body.is_complete)
        )
        ours = heads.framing(reply.length, is_chunked) + (b"" if keeps_alive else answers.CLOSE)
        head, data = self._head(answer, ours), wire.take()
        while True:
            try:
                content, surplus = body.feed(data)
            except BadInput:
                raise OutboundError(Failure.PROTOCOL, Blame.PATH, "The reply's chunks are broken.") from None
            piece = head + (body.chunk(content) if is_chunked else content)
            if not self._bill.count(request_size, len(piece)):
                await self._bill.cover()
            self._has_begun, head, request_size = True, b"", 0
            client.write(piece)
            if client.is_full:
                await client.drain(self._context.limits.idle_seconds)
            if body.is_complete:
                break
            data = await self._more_of(answer, body)
        self._keeps_alive, self._is_clean = keeps_alive, not (surplus or body.ends_at_close)

    async def _more_of(self, answer: Answer, body: Body) -> bytes:
        context, exit, since = self._context, answer.attempt.exit, time.monotonic()
        stall = self._route.wanted.retries.stall
        patience = min(stall, context.limits.idle_seconds)
        while (data := await answer.wire.receive(patience)) is None:
            if exit.found_silent_at - since >= stall:
                raise OutboundError(Failure.TIMEOUT, Blame.PROXY, "The proxy has stalled.")
            if time.monotonic() - since >= context.limits.idle_seconds:
                raise OutboundError(Failure.TIMEOUT, Blame.PATH, "The reply has stalled.")
            context.router.reputation.suspect(exit)
        if not data:
            if answer.wire.was_reset or not body.ends_at_close:
                raise OutboundError(Failure.RESET, Blame.PATH, "The reply was cut short.")
            body.is_complete = True
        return data
