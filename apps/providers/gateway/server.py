"""The gateway's HTTP server: routes, keys, and errors in the vendors' shapes."""

import functools
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from uuid import UUID

from aiohttp import web
from django.conf import settings

from apps.core.errors import Refusal
from apps.providers.gateway.attempt import CALL_ID_HEADER
from apps.providers.gateway.call import Call
from apps.providers.gateway.catalog import NotFound
from apps.providers.gateway.parts import Parts
from apps.providers.gateway.reading import shown
from apps.providers.wire.formats import ENDPOINTS, format_of

logger = logging.getLogger(__name__)
# aiohttp logs a malformed request with the offending line, which may hold a key.
parser_logger = logging.getLogger(f"{__name__}.parser")
parser_logger.setLevel(logging.CRITICAL)

MODELS = "/v1/models"
BACKLOG = 4096
# aiohttp waits this long twice before it cuts off the calls that are under way.
DRAIN_SECONDS = 2.5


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
async def running() -> AsyncIterator[Parts]:
    """Listens on entry. On exit it lets calls finish for a few seconds, and charges those it cuts off."""
    async with Parts() as parts:
        server = web.Server(
            functools.partial(_handle, parts),
            handler_cancellation=True,
            # aiohttp would go on unpacking a refused body, for as long as ten seconds.
            auto_decompress=False,
            access_log=None,
            logger=parser_logger,
        )
        runner = web.ServerRunner(server, shutdown_timeout=DRAIN_SECONDS)
        await runner.setup()
        try:
            await web.TCPSite(runner, *settings.GATEWAY_BIND, backlog=BACKLOG).start()
            yield parts
        finally:
            await runner.cleanup()


async def _handle(parts: Parts, request: web.BaseRequest) -> web.StreamResponse:
    path, headers = request.path.removesuffix("/"), {}
    api_format = format_of(path, request.headers)
    try:
        endpoint = ENDPOINTS.get(path)
        if not (endpoint or path == MODELS or path.startswith(f"{MODELS}/")):
            raise NotFound(f"There is no such route. The routes are {', '.join([*ENDPOINTS, MODELS])}.")
        if request.method != (method := "POST" if endpoint else "GET"):
            headers["Allow"] = method
            raise WrongMethod(f"This route takes {method}.")
        user_id = await _authenticate(parts, request)
        if endpoint:
            call = Call(parts, request, endpoint, user_id)
            headers[CALL_ID_HEADER] = headers[api_format.request_id_header] = str(call.id)
            return await call.serve()
        if name := path[len(MODELS) + 1 :]:
            return web.json_response(parts.catalog.describe(api_format, shown(name)))
        return web.json_response(parts.catalog.listing(api_format, request.query))
    except Refusal as refusal:
        document, status, wait = api_format.error(refusal), refusal.status, refusal.retry_after
    except Exception:
        logger.exception("The gateway failed a call")
        if request.writer.output_size:
            raise
        failure = ServerError("Something failed on our side; the log has the cause.")
        document, status, wait = api_format.error(failure), failure.status, None
    return web.json_response(
        document, status=status, headers=headers | ({"Retry-After": str(wait)} if wait else {})
    )


async def _authenticate(parts: Parts, request: web.BaseRequest) -> UUID:
    scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
    for secret in (bearer if scheme.lower() == "bearer" else "", request.headers.get("X-Api-Key", "")):
        if caller := await parts.keys.lookup(secret.strip()):
            return caller.user_id
    raise BadKey("Send a valid Outgate key, as “Authorization: Bearer KEY” or “x-api-key: KEY”.")
