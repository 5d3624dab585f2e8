"""A plain request from end to end, and the second half of it: passing the reply to the client."""

import time
from uuid import UUID

from apps.accounts.credits import InsufficientCredits
from apps.core.errors import BadInput
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.rotator.asking import GATEWAY_ERRORS, Answer, Question
from apps.rotator.billing import Bill
from apps.rotator.context import Context
from apps.rotator.protocol import answers, heads
from apps.rotator.protocol.bodies import Body, ChunkedBody
from apps.rotator.protocol.heads import Request
from apps.rotator.protocol.wire import Wire
from apps.rotator.routing.routes import Route
from apps.rotator.tunnels import Splice
from apps.rotator.uploads import Upload

TURNED_AWAY = {
    403: Failure.BANNED,
    429: Failure.BANNED,
    **dict.fromkeys([502, 503, 504], Failure.STATUS),
}
NO_BODY = {204, 304}


class Forwarding:
    def __init__(self, context: Context, client: Wire, request: Request, route: Route, bill: Bill) -> None:
        self._context = context
        self._client = client
        self._request = request
        self._route = route
        self._bill = bill
        self._upload = Upload(client, request, bill, context.limits) if request.has_body else None
        self._keeps_alive = self._is_clean = self._has_begun = False

    async def run(self, user_id: UUID, path: bytes) -> bool:
        """Whether the client's connection can take another request.

        Raises `Refusal` only while nothing of the reply has been written.
        """
        route, request = self._route, self._request
        question = Question(self._context, self._client, user_id, request, path, route, self._upload)
        answer = await question.ask()
        try:
            latency_ms = None if self._upload else answer.attempt.elapsed_ms
            if self._upload:
                self._upload.forgo_invitation()
            if route.is_sticky:
                await route.served_by(answer.attempt.exit)
            if answer.reply.status == 101:
                await self._switch_protocols(answer, latency_ms)
            else:
                await self._pass_on(answer, len(path) + len(request.forwarded))
                self._learn(answer, latency_ms)
        except OutboundError as error:
            self._context.router.reputation.failed(answer.attempt.exit, route.site, error, site_is_up=False)
            self._bill.waive()
            return await self._break_off(error)
        except InsufficientCredits as error:
            return await self._break_off(error)
        finally:
            if self._has_begun:
                self._bill.charge()  # Also when the client leaves half-way: that is not our failure.
            question.release(answer, is_clean=self._is_clean)
        return self._keeps_alive

    def _learn(self, answer: Answer, latency_ms: float | None) -> None:
        reputation, status = self._context.router.reputation, answer.reply.status
        if failure := TURNED_AWAY.get(status):
            reputation.turned_away(answer.attempt.exit, self._route.site, failure)
        else:
            reputation.worked(answer.attempt.exit, latency_ms)
        if status in GATEWAY_ERRORS:
            self._bill.waive()

    async def _break_off(self, error: Exception) -> bool:
        if not self._has_begun:
            raise error
        await self._client.flush(self._context.limits.idle_seconds)
        self._client.reset()
        return False

    async def _switch_protocols(self, answer: Answer, latency_ms: float | None) -> None:
        self._learn(answer, latency_ms)
        upgrade = b"Connection: Upgrade\r\nUpgrade: %s\r\n" % answer.reply.noted.get(b"upgrade", b"")
        self._client.write(answers.relayed(answer.reply, upgrade, answer.attempt.exit.label))
        await Splice(self._bill, self._context.limits.idle_seconds).join(self._client, answer.wire)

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
        head, data = answers.relayed(reply, ours, answer.attempt.exit.label), wire.take()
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
        patience = min(context.patience.stall, context.limits.idle_seconds)
        while (data := await answer.wire.receive(patience)) is None:
            if exit.found_silent_at - since >= context.patience.stall:
                raise OutboundError(Failure.TIMEOUT, Blame.PROXY, "The proxy has stalled.")
            if time.monotonic() - since >= context.limits.idle_seconds:
                raise OutboundError(Failure.TIMEOUT, Blame.PATH, "The reply has stalled.")
            context.router.reputation.suspect(exit)
        if not data:
            if answer.wire.was_reset or not body.ends_at_close:
                raise OutboundError(Failure.RESET, Blame.PATH, "The reply was cut short.")
            body.is_complete = True
        return data
