"""OAuth access tokens: from memory, then from Redis, then from the token endpoint."""

import asyncio
import json
import logging
import math
import time
from contextlib import suppress
from dataclasses import astuple, replace
from typing import Self

from django.utils.encoding import force_str
from redis import RedisError
from redis.asyncio import Redis

from apps.core.encryption import UnknownKey, decrypt, encrypt
from apps.core.errors import Refusal, Unavailable
from apps.core.offloop import OffLoop, Outage
from apps.core.outbound.client import Client, read_body
from apps.core.outbound.dialer import Dialer, deadline_in
from apps.providers import refreshing
from apps.providers.gateway.routes import Route
from apps.providers.wire.credentials import OAuthClient
from apps.providers.wire.errors import describe_status, error_kind
from apps.providers.wire.events import json_object
from apps.providers.wire.grants import FINAL_ERRORS, Grant, Token, token_request

logger = logging.getLogger(__name__)

REQUEST_SECONDS = 20
WAIT_SECONDS = 25
POLL_SECONDS = 0.1
RETRY_AFTER = 15
EXIT_SECONDS = 1
MAX_REPLY = 2**20


class GrantRefused(Refusal):
    """The token endpoint will not take these credentials again."""

    status = 401


class Tokens:
    """`async with Tokens(...) as tokens`, then `await tokens.secret_of(route)` for each request."""

    def __init__(self, shared: Redis, dialer: Dialer) -> None:
        self._redis, self._dialer = shared, dialer
        self._off = OffLoop("OAuth tokens")
        self._tokens: dict[str, Token] = {}
        self._rejected: dict[str, str] = {}
        self._renewals: dict[str, asyncio.Task[Token | Refusal]] = {}

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        if renewals := list(self._renewals.values()):
            await asyncio.wait(renewals, timeout=EXIT_SECONDS)
        for renewal in renewals:
            renewal.cancel()
        await self._off.__aexit__()

    async def secret_of(self, route: Route) -> str:
        """What signs a request: the key itself, or an access token. Raises a `Refusal` if there is none."""
        if isinstance(route.credentials, str):
            return route.credentials
        token, now = self._tokens.get(route.key), time.time()
        if (token is None or now >= token.refresh_at) and route.key not in self._renewals:
            # A task of its own: a client that leaves must not cancel it between the rotation and its saving.
            self._renewals[route.key] = asyncio.create_task(self._renew(route))
        if token and now < token.expires_at:
            return token.value
        done, _ = await asyncio.wait([self._renewals[route.key]], timeout=WAIT_SECONDS)
        result = done.pop().result() if done else Unavailable("No access token came in time.")
        if isinstance(result, Refusal):
            raise result
        return result.value

    def reject(self, route: Route, value: str) -> None:
        """The provider refused this token before its time."""
        if (token := self._tokens.get(route.key)) and token.value == value:
            del self._tokens[route.key]
            self._rejected[route.key] = value

    async def _renew(self, route: Route) -> Token | Refusal:
        try:
            token = self._tokens[route.key] = await self._obtain(route)
        except Refusal as error:
            if (old := self._tokens.get(route.key)) and time.time() < old.expires_at:
                logger.warning("Account %s goes on with its old token: %s", route.account_id, error)
                refresh_at = min(time.time() + RETRY_AFTER, old.expires_at)
                self._tokens[route.key] = replace(old, refresh_at=refresh_at)
            return error
        finally:
            del self._renewals[route.key]
        return token

    async def _obtain(self, route: Route) -> Token:
        while not (token := await self._shared(route)):
            if client := await self._off.call(refreshing.claim, route.account_id, route.revision):
                try:
                    # Whoever held the claim before may have shared a token a moment ago.
                    return await self._shared(route) or await self._request(route, client)
                finally:
                    with suppress(Outage):
                        await self._off.call(refreshing.release, route.account_id)
            await asyncio.sleep(POLL_SECONDS)
        return token

    async def _request(self, route: Route, client: OAuthClient) -> Token:
        (headers, form), asked_at, deadline = token_request(client), time.time(), deadline_in(REQUEST_SECONDS)
        async with (
            Client(self._dialer, route.via) as http,
            http.request("POST", client.target, headers=headers, body=form, deadline=deadline) as reply,
        ):
            body = await read_body(reply, MAX_REPLY)
        grant = Grant.parse(body, asked_at)
        if client.refresh_token and grant.refresh_token not in {"", client.refresh_token}:
            await self._save(route, client.refresh_token, grant.refresh_token)
        if grant.token is None:
            is_final = reply.status == 401 or error_kind(json_object(body)) in FINAL_ERRORS
            message = f"The token endpoint answered {describe_status(reply.status, body)}, with no token."
            raise GrantRefused(message) if is_final else Unavailable(message)
        sealed = encrypt(json.dumps([route.revision, *astuple(grant.token)]))
        with suppress(RedisError):
            await self._redis.set(_cache_key(route), sealed, exat=math.ceil(grant.token.expires_at))
        return grant.token

    async def _save(self, route: Route, used: str, rotated: str) -> None:
        """This is the only copy, so an outage of the database is waited out."""
        while True:
            with suppress(Outage):
                return await self._off.call(refreshing.rotate, route.account_id, used, rotated)
            await asyncio.sleep(1)

    async def _shared(self, route: Route) -> Token | None:
        with suppress(RedisError, UnknownKey):
            if sealed := await self._redis.get(_cache_key(route)):
                revision, *values = json.loads(decrypt(force_str(sealed)))
                token = Token(*values)
                is_good = revision == route.revision and token.value != self._rejected.get(route.key)
                return token if is_good and time.time() < token.refresh_at else None
        return None


def _cache_key(route: Route) -> str:
    return f"auth:oauth:{route.provider_id}:{route.account_id}"
