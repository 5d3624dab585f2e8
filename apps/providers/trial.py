"""“Test this account”: list the provider's models as the account, by its own route. It costs no tokens."""

import time
from dataclasses import dataclass

import uvloop

from apps.blocklist.live import matcher
from apps.core import redis
from apps.core.errors import Refusal
from apps.core.outbound.client import Client, read_body
from apps.core.outbound.dialer import deadline_in
from apps.core.outbound.downloads import configured_dialer
from apps.providers.gateway.routes import Route
from apps.providers.gateway.tokens import Tokens
from apps.providers.models import ProviderAccount
from apps.providers.wire.errors import describe_status
from apps.proxies import quotas

SECONDS = 20
MAX_REPLY = 16 * 2**20


@dataclass(frozen=True, slots=True)
class Result:
    ok: bool
    detail: str
    status_code: int | None = None
    latency_ms: float | None = None


def run(account: ProviderAccount) -> Result:
    """It works on a disabled account too, and leaves the account's state as it is."""
    matcher.refresh()
    route = Route.of(account)
    if route.obstacle:
        return Result(False, f"It was not tried: {route.obstacle}.")
    if route.proxy_id and route.hourly_limit and quotas.take(route.proxy_id, route.hourly_limit):
        return Result(False, "It was not tried: its proxy has used up its hourly limit.")
    try:
        return uvloop.run(_list_models(route))
    except Refusal as error:
        return Result(False, str(error))


async def _list_models(route: Route) -> Result:
    dialer = configured_dialer()
    async with redis.async_client() as shared, Tokens(shared, dialer) as tokens:
        headers = route.format.headers({}) | route.sign(await tokens.secret_of(route))
        started = time.perf_counter()
        async with (
            Client(dialer, route.via) as client,
            client.request(
                "GET", route.target("/models"), headers=headers, deadline=deadline_in(SECONDS)
            ) as reply,
        ):
            body = await read_body(reply, MAX_REPLY)
    elapsed = round((time.perf_counter() - started) * 1000, 1)
    if reply.status != 200:
        return Result(
            False, f"The provider answered {describe_status(reply.status, body)}.", reply.status, elapsed
        )
    if not body.lstrip().startswith((b"{", b"[")):
        return Result(False, "The reply is not JSON. Check the provider's base URL.", reply.status, elapsed)
    return Result(True, f"The provider accepted it, in {elapsed:,.0f} ms.", reply.status, elapsed)
