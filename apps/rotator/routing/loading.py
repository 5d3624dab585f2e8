"""From rows of `Proxy` to the exits of a `Pool`."""

import asyncio
import functools
from uuid import UUID

from apps.core.outbound.handshakes import Upstream
from apps.proxies.following import News
from apps.proxies.models import Protocol, ProxyQuerySet
from apps.rotator.routing.exits import HALF_WEIGHT_MS, TUNNELS, Exit, Pool

ROUTE = ("host", "port", "protocol", "username", "password", "use_tls")
FACTS = ("country", "anonymity", "supports_tls", "tags", "max_requests_per_hour")
CHANGES_PER_TURN = 200


def read_exits(proxies: ProxyQuerySet) -> dict[UUID, Exit]:
    exits = {}
    rows = proxies.values_list("pk", *FACTS, "reliability", "avg_latency_ms", *ROUTE).iterator()
    for proxy_id, country, anonymity, supports_tls, tags, limit, reliability, latency_ms, *route in rows:
        proxy = Upstream(*route)
        exits[proxy_id] = Exit(
            proxy_id,
            proxy,
            _traits(proxy.protocol, country, anonymity, supports_tls, tuple(tags.items())),
            limit,
            1 if reliability is None else reliability,
            HALF_WEIGHT_MS if latency_ms is None else latency_ms,
        )
    return exits


# Cached so that proxies which are alike share one set.
@functools.lru_cache(maxsize=10_000)
def _traits(
    protocol: str, country: str, anonymity: str, supports_tls: bool | None, tags: tuple[tuple[str, str], ...]
) -> frozenset[str]:
    return frozenset(
        {
            f"protocol:{Protocol.HTTP if protocol == Protocol.HTTPS else protocol}",
            f"country:{country.lower()}",
            f"anonymity:{anonymity}",
            *([] if supports_tls is False else [TUNNELS]),
            *(f"tag:{key}" for key, _ in tags),
            *(f"tag:{key}={value}" for key, value in tags),
        }
    )


async def apply(news: News[Exit], pool: Pool) -> None:
    """Requests get their turns in between, however much has changed."""
    changed = (
        [*news.usable, *(pool.exits.keys() - news.usable.keys())] if news.changed is None else news.changed
    )
    for count, proxy_id in enumerate(changed, 1):
        if exit := news.usable.get(proxy_id):
            pool.put(exit)
        else:
            pool.drop(proxy_id)
        if count % CHANGES_PER_TURN == 0:
            await asyncio.sleep(0)
