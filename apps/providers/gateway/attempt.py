"""One exchange with one account, and passing its reply on."""

import asyncio
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from aiohttp import ClientResponse, web
from django.conf import settings

from apps.core.errors import Refusal
from apps.core.outbound.client import Client, read_body
from apps.core.outbound.dialer import deadline_in
from apps.core.outbound.failures import Blame, Failure, OutboundError, explain
from apps.providers.gateway.catalog import Offer
from apps.providers.gateway.routes import Route
from apps.providers.request_log import CLIENT_LEFT, Entry
from apps.providers.wire.bodies import Body
from apps.providers.wire.errors import describe_status, retry_after
from apps.providers.wire.events import Splitter
from apps.providers.wire.formats import Endpoint
from apps.providers.wire.usage import Usage

CALL_ID_HEADER = "X-Outgate-Call-Id"
LONGEST_CALL = 3 * 3600
MAX_REPLY = 128 * 2**20
# No others pass: they describe the operator's account, or a body that has been decoded since.
REPLY_HEADERS = ("Content-Type", "Request-Id", "X-Request-Id", "OpenAI-Processing-Ms", "OpenAI-Version")
# By these the SDKs decide whether and when to send a failed call again.
RETRY_HEADERS = ("X-Should-Retry", "Retry-After", "Retry-After-Ms")
STREAM_HEADERS = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
UNLABELLED = {"text/plain", "application/octet-stream"}
# A provider may answer 200, and only then say in the first event that it cannot serve.
PASSING_ERRORS = {"api_error", "overloaded_error", "rate_limit_error", "rate_limit_exceeded", "server_error"}
SHORTEST_SECRET = 8


class ProviderFailed(Refusal):
    code = "provider_failed"
    status = 502


@dataclass(eq=False)
class Declined(Exception):
    """The provider answered that this account cannot serve the call. Another might."""

    reply: web.Response
    wait: float | None


class ClientLeft(Exception):
    """Not a `ConnectionError`, which the outbound client would take for the provider's."""


class Attempt:
    """`run` raises only while the client has been sent nothing, so that another account can take over."""

    def __init__(
        self,
        request: web.BaseRequest,
        endpoint: Endpoint,
        body: Body,
        offer: Offer,
        route: Route,
        entry: Entry,
    ) -> None:
        self.route, self.entry = route, entry
        # Whether a reply came through, whatever it said.
        self.was_answered = False
        # Set if the call is to be charged.
        self.usage: Usage | None = None
        self._request, self._endpoint, self._body, self._offer = request, endpoint, body, offer
        self._meter = endpoint.meter()
        self._stream: web.StreamResponse | None = None
        asks = endpoint.has_usage_option and offer.asks_for_usage
        self._added_options = body.options_with_usage() if asks else None

    async def run(self, client: Client, secret: str) -> web.StreamResponse:
        self._started = time.perf_counter()
        try:
            return await self._exchange_in_time(client, secret)
        except (asyncio.CancelledError, ClientLeft):
            self.usage = self._meter.usage(self._body.raw)
            # SDKs hang up as soon as they have the last event.
            if not self._meter.is_complete:
                self.entry.status_code, self.entry.error = CLIENT_LEFT, "The connection to the client ended"
            raise asyncio.CancelledError from None
        except Refusal as error:
            if self._stream is None:
                self.was_answered = False
                raise
            self.usage = self._meter.usage(self._body.raw)
            return await self._break_off(self._stream, error)
        finally:
            self.entry.duration_ms = self._elapsed_ms()
            self.entry.latency_ms = self.entry.latency_ms or self.entry.duration_ms

    async def _exchange_in_time(self, client: Client, secret: str) -> web.StreamResponse:
        try:
            async with asyncio.timeout(settings.GATEWAY_READ_TIMEOUT) as self._silence:
                return await self._exchange(client, secret)
        except TimeoutError as error:
            raise explain(
                error, Blame.PATH if self.route.via else Blame.SITE, "Waiting for the reply"
            ) from None

    async def _exchange(self, client: Client, secret: str) -> web.StreamResponse:
        body, query = self._body, self._request.rel_url.raw_query_string
        changes: dict[str, object] = {"model": self._offer.model} if self._offer.model != body.model else {}
        headers = self.route.format.headers(self._request.headers) | self.route.sign(secret)
        if self._added_options:
            changes["stream_options"] = self._added_options
        if body.is_stream:
            headers["accept-encoding"] = "identity"  # A compressor would hold events back.
        target = self.route.target(self._endpoint.path + (f"?{query}" if query else ""))
        async with client.request(
            "POST", target, headers=headers, body=body.edited(changes), deadline=deadline_in(LONGEST_CALL)
        ) as reply:
            self.entry.status_code, self.was_answered = reply.status, True
            if reply.status < 300 and self._is_stream(reply):
                return await self._pass_stream(reply)
            self.entry.latency_ms = self._elapsed_ms()
            content = await read_body(reply, MAX_REPLY)
        return (
            self._pass_whole(reply, content)
            if reply.status < 300
            else self._pass_error(reply, content, secret)
        )

    def _is_stream(self, reply: ClientResponse) -> bool:
        kind = reply.headers.get("Content-Type", "text/plain").partition(";")[0].strip().lower()
        return kind == "text/event-stream" or (self._body.is_stream and kind in UNLABELLED)

    def _pass_whole(self, reply: ClientResponse, content: bytes) -> web.Response:
        if not content.lstrip().startswith(b"{"):
            raise ProviderFailed("The provider's reply is not a JSON object")
        self._meter.read_reply(content)
        self.usage = self._meter.usage(self._body.raw)
        return web.Response(body=content, status=reply.status, headers=self._headers(reply.headers))

    def _pass_error(self, reply: ClientResponse, content: bytes, secret: str) -> web.Response:
        self.entry.error = describe_status(reply.status, content)
        if reply.status < 400:
            raise ProviderFailed(f"The provider answered HTTP {reply.status}, and redirects are not followed")
        if len(secret) >= SHORTEST_SECRET:
            content = content.replace(secret.encode(), b"[hidden]")
        headers = self._headers(reply.headers, REPLY_HEADERS + RETRY_HEADERS)
        response = web.Response(body=content, status=reply.status, headers=headers)
        if reply.status in {401, 402, 429} or reply.status >= 500:
            raise Declined(response, retry_after(reply.headers, datetime.now(UTC)))
        return response

    async def _pass_stream(self, reply: ClientResponse) -> web.StreamResponse:
        splitter = Splitter()
        while chunk := await reply.content.readany():
            self._silence.reschedule(deadline_in(settings.GATEWAY_READ_TIMEOUT))
            await self._pass_events(reply, splitter.feed(chunk))
            if len(splitter.unfinished) > MAX_REPLY:
                raise OutboundError(Failure.TOO_LARGE, Blame.SITE, f"An event is over {MAX_REPLY:,} bytes")
        await self._pass_events(reply, [bytes(splitter.unfinished)])
        if self._stream is None:
            raise ProviderFailed("The provider's stream was empty")
        if self._meter.error:
            self.entry.status_code, self.entry.error = 502, f"The stream reported {self._meter.error}"
        self.usage = self._meter.usage(self._body.raw)
        return self._stream

    async def _pass_events(self, reply: ClientResponse, events: list[bytes]) -> None:
        shown = []
        for event in events:
            if not (self._meter.read_event(event) and self._added_options):
                shown.append(event)
        if not (data := b"".join(shown)):
            return
        try:
            if self._stream is None:
                if self._meter.error in PASSING_ERRORS:
                    raise ProviderFailed(f"The stream reported {self._meter.error}")
                self.entry.latency_ms = self._elapsed_ms()
                headers = self._headers(reply.headers) | STREAM_HEADERS
                self._stream = web.StreamResponse(status=reply.status, headers=headers)
                await self._stream.prepare(self._request)
            await self._stream.write(data)
        except ConnectionError:
            raise ClientLeft from None

    async def _break_off(self, stream: web.StreamResponse, error: Refusal) -> web.StreamResponse:
        if not self._meter.is_complete:
            self.entry.status_code, self.entry.error = 502, str(error)
            failure = ProviderFailed("The provider's stream broke off before its end.")
            with suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(1):
                    await stream.write(self._meter.error_event(self._endpoint.format.error(failure)))
        stream.force_close()
        return stream

    def _headers(self, received: Mapping[str, str], names: Iterable[str] = REPLY_HEADERS) -> dict[str, str]:
        passed = {name: received[name] for name in names if name in received}
        return passed | {CALL_ID_HEADER: str(self.entry.call_id)}

    def _elapsed_ms(self) -> float:
        return round((time.perf_counter() - self._started) * 1000, 2)
