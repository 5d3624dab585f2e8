"""One exchange with one account, and passing its reply on."""

import asyncio
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from urllib.parse import unquote_plus

from aiohttp import ClientError, ClientResponse, web
from django.conf import settings

from apps.core.errors import Refusal
from apps.core.outbound.client import Client, Delivery, read_body
from apps.core.outbound.dialer import deadline_in
from apps.core.outbound.failures import Blame, Failure, OutboundError, explain
from apps.providers.gateway.errors import ClientLeft, Declined, ProviderFailed, raise_if_vendors
from apps.providers.gateway.outgoing import Outgoing
from apps.providers.gateway.routes import Route
from apps.providers.gateway.streams import ClientStream
from apps.providers.models.provider import LONGEST_CALL
from apps.providers.request_log import CLIENT_LEFT, Entry
from apps.providers.wire.errors import (
    describe_status,
    error_document,
    implied_status,
    retry_after,
    without_secrets,
)
from apps.providers.wire.events import Splitter, data_of, json_bytes
from apps.providers.wire.faults import fault_of
from apps.providers.wire.usage import Usage

CALL_ID_HEADER = "X-Outgate-Call-Id"
MAX_REPLY = 128 * 2**20
# No others pass: they describe the operator's account, or a body that has been decoded since.
REPLY_HEADERS = ("Content-Type", "Request-Id", "X-Request-Id", "OpenAI-Processing-Ms", "OpenAI-Version")
# By these the SDKs decide whether and when to send a failed call again.
RETRY_HEADERS = ("X-Should-Retry", "Retry-After", "Retry-After-Ms")
JSON = {"Content-Type": "application/json"}
UNLABELLED = {"text/plain", "application/octet-stream"}
# A stream's opening events wait this long for its first content. After that the client may think us dead.
HOLD_SECONDS = 10
# How long to wait for the usage, when a client has left at the finish reason.
USAGE_SECONDS = 3
# A stream that has gone silent may be cut off later than its limit says, by this share of it.
TIMEOUT_SLACK = 0.01


class Attempt:
    """`run` raises only while the client has been sent nothing, so that another account can take over."""

    def __init__(self, request: web.BaseRequest, outgoing: Outgoing, route: Route, entry: Entry) -> None:
        self.route, self.entry = route, entry
        self.meter = outgoing.endpoint.meter()
        self.delivery = Delivery()
        self.has_reply_head = False
        # With a whole reply or an event. Comments are not enough: a provider sends them while a call queues.
        self.has_answered = False
        self.received = 0
        # Set if the call is to be charged.
        self.usage: Usage | None = None
        self._request, self._outgoing = request, outgoing
        self._stream: ClientStream | None = None
        self._hold_until: float | None = None
        self._put_off_at = 0.0

    @property
    def sent(self) -> int:
        return len(self._outgoing.body) if self.delivery.is_connected else 0

    async def run(self, client: Client, secret: str) -> web.StreamResponse:
        self._started, self._secrets = time.perf_counter(), (secret, *self.route.extra_secrets)
        try:
            return await self._exchange_in_time(client, secret)
        except (asyncio.CancelledError, ClientLeft):
            self._note_departure()
            raise asyncio.CancelledError from None
        except Refusal as error:
            if self._stream is None or not self._stream.has_begun:
                raise
            return await self._end_stream(self._stream, str(error))
        finally:
            self.entry.duration_ms = self._elapsed_ms()
            self.entry.latency_ms = self.entry.latency_ms or self.entry.duration_ms

    async def _exchange_in_time(self, client: Client, secret: str) -> web.StreamResponse:
        limit = settings.GATEWAY_READ_TIMEOUT
        if self._outgoing.is_stream:
            limit = min(limit, settings.GATEWAY_STREAM_START_TIMEOUT)
        limit = self._within_call(self.route.first_byte_timeout or limit)
        try:
            async with asyncio.timeout(limit) as self._silence:
                return await self._exchange(client, secret)
        except TimeoutError as error:
            blame = Blame.PATH if self.route.via else Blame.SITE
            raise explain(error, blame, "Waiting for the reply") from None

    def _within_call(self, seconds: float) -> float:
        return min(seconds, self._started + LONGEST_CALL - time.perf_counter())

    async def _exchange(self, client: Client, secret: str) -> web.StreamResponse:
        outgoing = self._outgoing
        headers = self.route.headers(secret, {} if outgoing.translator else self._request.headers)
        if outgoing.is_stream:
            headers["accept-encoding"] = "identity"  # A compressor would hold events back.
        async with client.request(
            outgoing.method,
            self.route.target(outgoing.path, outgoing.query),
            headers=headers,
            body=outgoing.body or None,
            deadline=None,  # `_silence` covers it, and a second timer would cost every call.
            delivery=self.delivery,
        ) as reply:
            if reply.status >= 400 and self.delivery.is_forwarded:
                raise_if_vendors(reply, self.route.via)
            self.entry.status_code, self.has_reply_head = reply.status, True
            if reply.status < 300 and self._is_stream(reply):
                return await self._pass_stream(reply)
            self.entry.latency_ms = self._elapsed_ms()
            content = await read_body(reply, MAX_REPLY)
        self.received, self.has_answered = len(content), True
        if reply.status >= 400:
            raise self._declined(reply.status, content, reply.headers)
        if reply.status >= 300:
            raise ProviderFailed(f"The provider answered HTTP {reply.status}, and redirects are not followed")
        return await self._pass_whole(reply, content)

    def _is_stream(self, reply: ClientResponse) -> bool:
        kind = reply.headers.get("Content-Type", "text/plain").partition(";")[0].strip().lower()
        return kind == "text/event-stream" or (self._outgoing.is_stream and kind in UNLABELLED)

    async def _pass_whole(self, reply: ClientResponse, content: bytes) -> web.Response:
        outgoing, meter, headers = self._outgoing, self.meter, self._headers(reply.headers)
        if reply.status != 204 and not content.lstrip().startswith(b"{"):
            raise ProviderFailed("The provider's reply is not a JSON object")
        meter.read_reply(content)
        if meter.failure and not (outgoing.is_report and meter.message.get("id")):
            if not meter.has_content:
                raise self._declined_inside(reply.headers)
            self.entry.status_code, self.entry.error = 502, f"The reply reported {meter.error}"
        usage = meter.usage(outgoing.body)
        if outgoing.translator:
            content = json_bytes(outgoing.translator.reply(meter.message, usage))
            headers |= JSON
        self.usage = None if meter.failure and not meter.has_content else usage
        if outgoing.watcher:
            await outgoing.watcher(meter.message)
        return web.Response(body=content, status=reply.status, headers=headers)

    def _declined_inside(self, received: Mapping[str, str]) -> Declined:
        """For an error that came in a 200, before any content."""
        declined = self._declined(
            implied_status(self.meter.failure), json_bytes(self.meter.failure), received
        )
        declined.reply.headers.update(JSON)
        self.entry.error += ", inside a 200"
        return declined

    def _declined(self, status: int, content: bytes, received: Mapping[str, str]) -> Declined:
        self.entry.status_code, self.entry.error = status, describe_status(status, content)
        fault, is_page = fault_of(status, content, *self._clients_words()), not error_document(content)
        content = without_secrets(content, self._secrets)
        headers = self._headers(received, REPLY_HEADERS + RETRY_HEADERS)
        if translator := self._outgoing.translator:
            content = json_bytes(translator.error(status, content))
            headers |= JSON
        reply = web.Response(body=content, status=status, headers=headers)
        return Declined(fault, reply, retry_after(received, datetime.now(UTC)), is_page)

    def _clients_words(self) -> list[bytes]:
        headers = self.route.format.headers(self._request.headers)
        texts = [unquote_plus(self._outgoing.query), *headers.values()]
        return [self._outgoing.body, *(text.encode(errors="replace") for text in texts)]

    async def _pass_stream(self, reply: ClientResponse) -> web.StreamResponse:
        outgoing, splitter = self._outgoing, Splitter()
        response = web.StreamResponse(status=reply.status, headers=self._headers(reply.headers))
        stream = self._stream = ClientStream(self._request, response, outgoing.translator)
        try:
            while chunk := await self._next_chunk(reply, stream):
                events = splitter.feed(chunk)
                self._note_progress(events)
                await self._pass_events(reply, stream, events)
                if len(splitter.unfinished) > MAX_REPLY:
                    raise OutboundError(
                        Failure.TOO_LARGE, Blame.SITE, f"An event is over {MAX_REPLY:,} bytes"
                    )
        except (asyncio.CancelledError, ClientLeft):
            await self._read_on_for_usage(reply, splitter)
            raise
        if splitter.unfinished:
            await self._pass_events(reply, stream, [bytes(splitter.unfinished)], is_tail=True)
        if not stream.has_begun:
            raise ProviderFailed("The provider's stream was empty")
        return await self._end_stream(stream, "The stream ended without its closing event")

    async def _next_chunk(self, reply: ClientResponse, stream: ClientStream) -> bytes:
        chunk = None
        if self._hold_until and not stream.has_begun:
            try:
                async with asyncio.timeout_at(self._hold_until):
                    chunk = await reply.content.readany()
            except TimeoutError:
                await stream.flush()
        if chunk is None:
            chunk = await reply.content.readany()
        if not self.received:
            self.entry.latency_ms = self._elapsed_ms()
        self.received += len(chunk)
        return chunk

    def _note_progress(self, events: list[bytes]) -> None:
        """A provider's own first-byte limit runs until its first event."""
        self.has_answered = self.has_answered or any(map(data_of, events))
        if self.has_answered or not self.route.first_byte_timeout:
            self._hold_until = self._hold_until or deadline_in(HOLD_SECONDS)
            self._put_off_timeout()

    def _put_off_timeout(self) -> None:
        """Not for every event, since moving the timer costs a tenth of passing one on."""
        now = time.perf_counter()
        if now >= self._put_off_at:
            limit = settings.GATEWAY_READ_TIMEOUT
            slack = limit * TIMEOUT_SLACK
            self._put_off_at = now + slack
            self._silence.reschedule(deadline_in(self._within_call(limit + slack)))

    async def _pass_events(
        self, reply: ClientResponse, stream: ClientStream, events: list[bytes], *, is_tail: bool = False
    ) -> None:
        outgoing, meter = self._outgoing, self.meter
        for event in events:
            is_usage = meter.read_event(event)
            if meter.failure and not (meter.has_content or stream.has_begun or outgoing.is_report):
                raise self._declined_inside(reply.headers)
            if is_tail and not (meter.has_finished or meter.message):
                break  # Half of an event, on which an SDK would choke before it saw our error.
            if outgoing.watcher:
                await outgoing.watcher(meter.message)
            if meter.failure:
                event = without_secrets(event, self._secrets)
            if not (is_usage and outgoing.hides_usage):
                stream.add(event, meter.message)
            if meter.failure and not self._has_client_seen_failure:
                # It must be told before a closing event makes it take the stream as whole.
                await stream.flush()
                raise ProviderFailed(f"The stream reported {meter.error}")
        if meter.has_content or meter.has_finished or outgoing.is_report or stream.is_due:
            await stream.flush()

    @property
    def _has_client_seen_failure(self) -> bool:
        return self.meter.is_failure_visible and not self._outgoing.translator

    async def _end_stream(self, stream: ClientStream, cause: str) -> web.StreamResponse:
        """`cause` is for the log, should the stream prove not to be whole."""
        meter, usage = self.meter, self.meter.usage(self._outgoing.body)
        if meter.has_finished and not meter.failure:
            self.usage = usage
            try:
                await stream.finish(usage)
                return stream.response
            except Refusal as error:
                cause = str(error)
        self._note_failure(cause)
        if not self._has_client_seen_failure:
            await stream.fail(self._outgoing.endpoint, meter, self._secrets)
        return stream.response

    async def _read_on_for_usage(self, reply: ClientResponse, splitter: Splitter) -> None:
        """Hidden reasoning shows only in the usage, which follows the finish reason."""
        meter = self.meter
        if meter.is_complete or meter.failure or not meter.has_finished:
            return
        try:
            async with asyncio.timeout(USAGE_SECONDS):
                while not meter.is_complete and (chunk := await reply.content.readany()):
                    for event in splitter.feed(chunk):
                        meter.read_event(event)
        except (OSError, ClientError):
            return

    def _note_failure(self, cause: str) -> None:
        self.entry.status_code = 502
        self.entry.error = f"The stream reported {self.meter.error}" if self.meter.failure else cause
        self.usage = self.meter.usage(self._outgoing.body) if self.meter.has_content else None

    def _note_departure(self) -> None:
        """SDKs hang up as soon as they have an error, or the last event."""
        if self.meter.failure:
            self._note_failure("")
            return
        if self.entry.status_code >= 300 and self.has_reply_head:
            return
        if not self.meter.has_finished:
            self.entry.status_code, self.entry.error = CLIENT_LEFT, "The connection to the client ended"
        if self.has_reply_head or (self.delivery.is_connected and not self.delivery.is_forwarded):
            self.usage = self.meter.usage(self._outgoing.body)

    def _headers(self, received: Mapping[str, str], names: tuple[str, ...] = REPLY_HEADERS) -> dict[str, str]:
        passed = {name: received[name] for name in names if name in received}
        translator, request_id = self._outgoing.translator, passed.get(self.route.format.request_id_header)
        if translator and request_id:
            passed[translator.client_format.request_id_header] = request_id
        return passed | {CALL_ID_HEADER: str(self.entry.call_id)}

    def _elapsed_ms(self) -> float:
        return round((time.perf_counter() - self._started) * 1000, 2)
