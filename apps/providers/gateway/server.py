"""The gateway's HTTP server: routes, keys, and errors in the vendors' shapes."""

import asyncio
import functools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, closing

from aiohttp import web
from django.conf import settings

from apps.accounts.keys.key_cache import Caller
from apps.accounts.models import KeyService
from apps.core.errors import Refusal
from apps.core.listening import Listening
from apps.core.relay_requests import address_of
from apps.providers.gateway.attempt import CALL_ID_HEADER
from apps.providers.gateway.call import Call
from apps.providers.gateway.errors import NotFound
from apps.providers.gateway.parts import Parts
from apps.providers.gateway.reading import shown
from apps.providers.gateway.receipt import Receipt, count_refusal
from apps.providers.gateway.responses import lookups
from apps.providers.wire.errors import retry_headers
from apps.providers.wire.formats import ENDPOINTS, Format, format_of

logger = logging.getLogger(__name__)
# aiohttp logs a malformed request with the offending line, which may hold a key.
parser_logger = logging.getLogger(f"{__name__}.parser")
parser_logger.setLevel(logging.CRITICAL)

MODELS = "/v1/models"
STORED = "/v1/responses/{id}"
# aiohttp waits this long twice before it cuts off the calls that are under way.
DRAIN_SECONDS = 2.5

# Other apps' routes on this port, by path. Each does its own logins and errors.
Guests = Mapping[str, Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]]


class BadKey(Refusal):
    code = "invalid_api_key"
    status = 401


class WrongMethod(Refusal):
    code = "method_not_allowed"
    status = 405


class ServerError(Refusal):
    code = "server_error"
    status = 500


@asynccontextmanager
async def running(guests: Guests | None = None) -> AsyncIterator[Parts]:
    """Listens on entry. On exit it lets calls finish for a few seconds, and charges those it cuts off."""
    async with Parts() as parts:
        server = web.Server(
            functools.partial(_handle, parts, guests or {}),
            handler_cancellation=True,
            # aiohttp would go on unpacking a refused body, for as long as ten seconds.
            auto_decompress=False,
            access_log=None,
            logger=parser_logger,
        )
        runner = web.ServerRunner(server, shutdown_timeout=DRAIN_SECONDS)
        await runner.setup()
        try:
            start = functools.partial(asyncio.get_running_loop().create_server, server)
            with closing(await Listening.on(settings.GATEWAY_BIND, start)):
                yield parts
        finally:
            await runner.cleanup()


async def _handle(parts: Parts, guests: Guests, request: web.BaseRequest) -> web.StreamResponse:
    path = request.path.removesuffix("/")
    if guest := guests.get(path):
        return await guest(request)
    api_format = format_of(path, request.headers)
    headers: dict[str, str] = {}
    try:
        return await _route(parts, request, path, api_format, headers)
    except Refusal as refusal:
        if CALL_ID_HEADER not in headers:
            count_refusal(parts, refusal)
        document, status, wait = api_format.error(refusal), refusal.status, refusal.retry_after
    except Exception:
        logger.exception("The gateway failed a call")
        if request.writer.output_size:
            raise
        failure = ServerError("Something failed on our side; the log has the cause.")
        document, status, wait = api_format.error(failure), failure.status, None
    if wait:
        headers |= retry_headers(wait)
    return web.json_response(document, status=status, headers=headers)


async def _route(
    parts: Parts, request: web.BaseRequest, path: str, api_format: Format, error_headers: dict[str, str]
) -> web.StreamResponse:
    endpoint = ENDPOINTS.get(path)
    lookup = None if endpoint else lookups.PATH.fullmatch(path)
    if not (endpoint or lookup or path == MODELS or path.startswith(f"{MODELS}/")):
        routes = ", ".join([*ENDPOINTS, STORED, MODELS])
        raise NotFound(f"There is no such route. The routes are {routes}.")
    methods = lookups.METHODS[lookup[2]] if lookup else ("POST" if endpoint else "GET",)
    if request.method not in methods:
        error_headers["Allow"] = ", ".join(methods)
        raise WrongMethod(f"This route takes {' or '.join(methods)}.")
    caller = await _authenticate(parts, request)
    address = address_of(request) if caller.scope.networks else None
    await parts.keys.admit(caller, KeyService.GATEWAY, address)
    if not (endpoint or lookup):
        return _models(parts, request, path, api_format, caller)
    receipt = Receipt(parts, caller, STORED + lookup[2] if lookup else path)
    error_headers[CALL_ID_HEADER] = error_headers[api_format.request_id_header] = str(receipt.call_id)
    with receipt:
        if lookup:
            return await lookups.look_up(parts, request, receipt, lookup[1], lookup[2])
        assert endpoint
        return await Call(parts, request, endpoint, receipt).serve()


def _models(
    parts: Parts, request: web.BaseRequest, path: str, api_format: Format, caller: Caller
) -> web.Response:
    if name := shown(path[len(MODELS) + 1 :]):
        caller.scope.check_model(name)
        return web.json_response(parts.catalog.describe(api_format, name))
    return web.json_response(parts.catalog.listing(api_format, request.query, caller.scope))


async def _authenticate(parts: Parts, request: web.BaseRequest) -> Caller:
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    for secret in (bearer if scheme.lower() == "bearer" else "", request.headers.get("X-Api-Key", "")):
        if caller := await parts.keys.lookup(secret.strip()):
            return caller
    raise BadKey("Send a valid Outgate key, as “Authorization: Bearer KEY” or “x-api-key: KEY”.")
