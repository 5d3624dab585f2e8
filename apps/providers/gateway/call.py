"""A client's call: hold its credits, try accounts until one serves it, then charge and log."""

import uuid
from decimal import Decimal
from uuid import UUID

from aiohttp import web
from django.conf import settings

from apps.accounts.metering import Reservation
from apps.core.errors import RateLimited, Refusal, Unavailable
from apps.core.outbound.failures import Failure, OutboundError
from apps.providers.gateway import setbacks
from apps.providers.gateway.attempt import Attempt, Declined, ProviderFailed
from apps.providers.gateway.catalog import Offer
from apps.providers.gateway.parts import Parts
from apps.providers.gateway.reading import read_request, shown
from apps.providers.gateway.routes import BLOCKED, Route
from apps.providers.gateway.tokens import GrantRefused
from apps.providers.request_log import CLIENT_LEFT, Entry
from apps.providers.wire.formats import Endpoint
from apps.providers.wire.usage import Usage
from apps.proxies import quotas
from apps.proxies.scoring import Outcome


class Blocked(Refusal):
    code = "provider_blocked"
    status = 403


class ProviderTimedOut(ProviderFailed):
    code = "provider_timeout"
    status = 504


class Call:
    def __init__(self, parts: Parts, request: web.BaseRequest, endpoint: Endpoint, user_id: UUID) -> None:
        self.id = uuid.uuid4()
        self._parts, self._request, self._endpoint, self._user_id = parts, request, endpoint, user_id
        self._model, self._is_stream = "", False
        self._entries: list[Entry] = []
        self._setbacks: list[Declined | Refusal] = []

    async def serve(self) -> web.StreamResponse:
        self._parts.journal.in_flight += 1
        try:
            self._body = await read_request(self._request)
            self._model, self._is_stream = shown(self._body.model), self._body.is_stream
            offers = self._parts.catalog.find(self._endpoint.format, self._model)
            reservation = await self._parts.meter.reserve(self._user_id, self._ceiling(offers))
            try:
                response = await self._try_accounts(offers, reservation)
                return self._give_up(offers) if response is None else response
            finally:
                reservation.cancel()
        except Refusal as error:
            if not self._entries:
                entry = self._new_entry()
                entry.status_code, entry.error = error.status, str(error)
            raise
        finally:
            self._parts.journal.in_flight -= 1
            self._parts.journal.add(self._entries)
            # Their tracebacks lead back here, and the cycle would keep a big body in memory.
            self._setbacks.clear()

    def _ceiling(self, offers: list[Offer]) -> Decimal:
        if not self._endpoint.is_charged:
            return Decimal(0)
        output = self._body.output_limit(settings.GATEWAY_ASSUMED_OUTPUT) if self._endpoint.has_output else 0
        return max(offer.rates.ceiling(len(self._body.raw), output) for offer in offers)

    async def _try_accounts(self, offers: list[Offer], reservation: Reservation) -> web.StreamResponse | None:
        session = self._request.headers.get(settings.GATEWAY_AFFINITY_HEADER, "").encode(errors="replace")
        for offer in offers:
            for route in await self._parts.rotation.order(offer, session and self._user_id.bytes + session):
                if len(self._entries) >= settings.GATEWAY_ATTEMPTS:
                    return None
                if (response := await self._try(offer, route, reservation)) is not None:
                    return response
        return None

    async def _try(
        self, offer: Offer, route: Route, reservation: Reservation, *, is_second: bool = False
    ) -> web.StreamResponse | None:
        if not await self._is_ready(route):
            return None
        parts, entry, secret = self._parts, self._new_entry(), ""
        entry.provider_id, entry.model = offer.provider_id, offer.model
        entry.account_id, entry.proxy_id, entry.status_code = route.account_id, route.proxy_id, CLIENT_LEFT
        attempt = Attempt(self._request, self._endpoint, self._body, offer, route, entry)
        try:
            secret = await parts.tokens.secret_of(route)
            with parts.connections.through(route.via) as client:
                response = await attempt.run(client, secret)
        except Declined as declined:
            self._setbacks.append(declined)
        except Refusal as error:
            entry.status_code, entry.error = _as_failure(error).status, str(error)
            self._setbacks.append(error)
        else:
            parts.rotation.succeeded(route)
            return response
        finally:
            if attempt.usage:
                self._charge(entry, attempt.usage, offer, reservation)
            if attempt.was_answered:
                self._credit_proxy(route, entry)
        if secret and entry.status_code == 401 and not isinstance(route.credentials, str) and not is_second:
            # An access token can be revoked early. Only the refusal of a new one condemns the account.
            parts.tokens.reject(route, secret)
            return await self._try(offer, route, reservation, is_second=True)
        await setbacks.learn(parts, route, self._setbacks[-1], entry.error)
        return None

    async def _is_ready(self, route: Route) -> bool:
        if self._parts.rotation.wait_of(route):
            return False
        if not (route.proxy_id and route.hourly_limit):
            return True
        if wait := await quotas.take_async(self._parts.redis, route.proxy_id, route.hourly_limit):
            # Only briefly, since staff may raise the limit.
            await self._parts.rotation.cool(route, min(wait, settings.GATEWAY_COOLDOWN))
        return not wait

    def _charge(self, entry: Entry, usage: Usage, offer: Offer, reservation: Reservation) -> None:
        if self._endpoint.is_charged:
            entry.input_tokens, entry.output_tokens = usage.input, usage.output
            entry.cached_tokens, entry.cache_write_tokens = usage.cached, usage.cache_write
            entry.is_estimate, entry.charge = usage.is_estimate, offer.rates.charge(usage)
        reservation.settle(entry.charge, tokens=entry.input_tokens + entry.output_tokens)

    def _credit_proxy(self, route: Route, entry: Entry) -> None:
        if route.proxy_id:
            # No latency: the time that a model takes to think says nothing of the proxy.
            self._parts.outcomes.add(Outcome(route.proxy_id, tokens=entry.input_tokens + entry.output_tokens))
            self._parts.journal.count_proxy(route, has_worked=True)

    def _give_up(self, offers: list[Offer]) -> web.Response:
        """The provider's own last 5xx, or else a `Refusal` that says why no account served."""
        routes = [route for offer in offers for route in offer.routes]
        wait = self._parts.rotation.soonest(routes)
        statuses = [
            each.reply.status if isinstance(each, Declined) else each.status for each in self._setbacks
        ]
        faults = [each for each, status in zip(self._setbacks, statuses, strict=True) if status >= 500]
        if wait and (429 in statuses or not faults):
            message = f"Every account for “{self._model}” is cooling down. Try again in {wait} s."
            raise RateLimited(message, code="rate_limit_exceeded", retry_after=wait)
        if faults:
            if isinstance(last := faults[-1], Refusal):
                raise _as_failure(last, wait)
            # Its wait was for one account. The client's is for whichever is ready first.
            last.reply.headers.pop("Retry-After-Ms", None)
            last.reply.headers["Retry-After"] = str(wait or 1)
            return last.reply
        obstacle = next((route.obstacle for route in routes if route.obstacle), "")
        if obstacle == BLOCKED:
            raise Blocked(f"The provider of “{self._model}” is on the blocklist.")
        cause = f"one cannot be used, as {obstacle}" if obstacle else "none is enabled"
        raise Unavailable(f"No account can serve “{self._model}”: {cause}.", code="no_account")

    def _new_entry(self) -> Entry:
        if self._entries:
            self._entries[-1].was_retried = True
        self._entries.append(
            Entry(self.id, self._user_id, f"/v1{self._endpoint.path}", self._model, self._is_stream)
        )
        return self._entries[-1]


def _as_failure(error: Refusal, wait: int | None = None) -> Refusal:
    if isinstance(error, GrantRefused):
        return error
    has_timed_out = isinstance(error, OutboundError) and error.failure is Failure.TIMEOUT
    kind = ProviderTimedOut if has_timed_out else ProviderFailed
    return kind(f"No account got an answer. {str(error).rstrip('.')}.", retry_after=wait)
