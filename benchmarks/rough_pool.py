"""HTTPS over a pool that behaves as cheap pools do, beside squid taking the same proxies in turn.

The mix is made up. Every proxy passes its checks, and no client ever retries.
"""

import asyncio
import random
import re
import ssl
import statistics
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from aiohttp import web

from apps.core.outbound.handshakes import basic_credentials
from apps.ops.lab import Behaviour, Lab, LabProxy, LabServer, LabSite
from benchmarks.kit import load
from benchmarks.kit.figures import Figure
from tests.support.firewall import firewall
from tests.support.peers import squid
from tests.support.stack import Stack
from tests.support.waiting import eventually

SOUND, FLAKY, SLOW = 100, 60, 40
UNWELCOME_SHARE = 0.3
CLIENTS, PATIENCE = 20, 8
LOGIN = ("vendor", "secret")

Site = LabServer | LabSite
Fetch = Callable[[Site], Awaitable[bool]]


class World:
    """One site admits every exit, one drops some exits' handshakes, and one answers some with 403."""

    def __init__(self, lab: Lab) -> None:
        self.random = random.Random(1)
        proxy = partial(lab.proxy, "http", username=LOGIN[0], password=LOGIN[1])
        self.sound = [proxy(Behaviour.SLOW, delay=self.random.uniform(0.05, 0.25)) for _ in range(SOUND)]
        self.flaky = [proxy(Behaviour.SLOW, delay=0.1, failure_rate=0.4) for _ in range(FLAKY)]
        slow = [proxy(Behaviour.SLOW, delay=self.random.uniform(1.5, 4)) for _ in range(SLOW)]
        self.proxies = self.random.sample([*self.sound, *self.flaky, *slow], SOUND + FLAKY + SLOW)
        self.trust = ssl.create_default_context(cafile=lab.ca_file)
        self.visitors: Counter[str | None] = Counter()
        self.unwelcome: dict[Site, set[str]] = {}
        self.unwelcome[lab.site(partial(self._answer, set()), tls=True, host="127.0.0.11")] = set()
        dropped, forbidden = self._some_exits(), self._some_exits()
        site = lab.site(partial(self._answer, set()), tls=True, host="127.0.0.12")
        self.unwelcome[firewall(lab, site, lambda visitor: visitor not in dropped)] = dropped
        self.unwelcome[lab.site(partial(self._answer, forbidden), tls=True, host="127.0.0.13")] = forbidden

    def _some_exits(self) -> set[str]:
        return {proxy.exit_ip for proxy in self.proxies if self.random.random() < UNWELCOME_SHARE}

    async def _answer(self, forbidden: set[str], request: web.BaseRequest) -> web.Response:
        self.visitors[request.remote] += 1
        return web.Response(status=403 if request.remote in forbidden else 200)

    async def get(self, site: Site, address: str, login: tuple[str, str]) -> tuple[int, bytes]:
        """The site's status, or 0, and the reply to CONNECT."""
        host, _, port = address.partition(":")
        headers = {"Proxy-Authorization": basic_credentials(*login)}
        reader, writer = await asyncio.open_connection(host, int(port))
        try:
            async with asyncio.timeout(PATIENCE):
                writer.write(load.http_request("CONNECT", f"{site.host}:{site.port}", headers))
                head = await reader.readuntil(b"\r\n\r\n")
                await writer.start_tls(self.trust, server_hostname="localhost")
                writer.write(load.http_request("GET", "/", {"Host": "localhost"}))
                return int((await reader.readuntil(b"\r\n\r\n")).split()[1]), head
        except (OSError, EOFError):
            return 0, b""
        finally:
            writer.transport.abort()

    def measure(self, fetch: Fetch, count: int) -> list[float]:
        """Each request's seconds, and infinity for one that failed."""
        sites, seconds = iter([*self.unwelcome] * (count // len(self.unwelcome))), []
        self.visitors.clear()

        async def client() -> None:
            for site in sites:
                began = time.monotonic()
                seconds.append(time.monotonic() - began if await fetch(site) else float("inf"))

        async def clients() -> None:
            await asyncio.gather(*(client() for _ in range(CLIENTS)))

        asyncio.run(clients())
        return seconds

    @property
    def attempts(self) -> int:
        return sum(proxy.requests for proxy in self.proxies)


def _served(seconds: list[float]) -> float:
    return 100 * sum(it <= PATIENCE for it in seconds) / len(seconds)


def _p95(seconds: list[float]) -> float:
    return statistics.quantiles([min(it, PATIENCE) for it in seconds], n=20)[-1]


def _parent(proxy: LabProxy) -> str:
    options = f"round-robin no-query no-digest no-netdb-exchange login={':'.join(LOGIN)}"
    return f"cache_peer {proxy.host} parent {proxy.port} 0 {options}"


def run() -> Iterator[Figure]:
    with Lab() as lab, Stack().migrated() as stack:
        world = World(lab)
        stack.manage("import_proxies", "-", stdin="\n".join(proxy.url for proxy in world.proxies))
        stack.env["OUTGATE_JUDGE_URLS"] = lab.judge().url
        stack.serve()
        api, port = stack.api("bench@example.com", "--credits", 1000), stack.env["OUTGATE_PROXY_BIND"]
        with stack.database() as database:
            unchecked = "SELECT count(*) FROM proxies_proxy WHERE status <> 'active'"
            eventually(lambda: not next(database.execute(unchecked))[0])
            database.execute("UPDATE proxies_proxy SET next_check_at = now() + interval '1 day'")
        for proxy in world.flaky:
            proxy.become(Behaviour.FLAKY)

        async def knowing(site: Site) -> bool:
            proxy = world.random.choice([it for it in world.sound if it.exit_ip not in world.unwelcome[site]])
            return (await world.get(site, f"{proxy.host}:{proxy.port}", LOGIN))[0] == 200

        async def through_squid(site: Site) -> bool:
            return (await world.get(site, f"{peer.host}:{peer.port}", LOGIN))[0] == 200

        async def ours(site: Site) -> bool:
            status, head = await world.get(site, port, ("me", api.key))
            if status == 403:
                report = {
                    "request_id": re.findall(r"Request-Id: (\S+)", head.decode())[0],
                    "outcome": "banned",
                }
                await asyncio.to_thread(api.post, "/api/traffic/reports", json=report)
            return status == 200

        best = world.measure(knowing, 600)
        with squid(*map(_parent, world.proxies), "never_direct allow all") as peer:
            theirs = world.measure(through_squid, 600)
        first = world.measure(ours, 1200)
        attempts_before = world.attempts
        later = world.measure(ours, 1800)
        thirds = [_p95(later[start : start + 600]) for start in range(0, len(later), 600)]
        yield Figure("Served: squid, with round-robin parents", _served(theirs), "%")
        yield Figure("Served: Outgate, its first 1,200 requests", _served(first), "%")
        yield Figure("Served: Outgate, the next 1,800", _served(later), "%", at_least=99)
        yield Figure("Their 95th percentile", _p95(later), "s")
        yield Figure.ratio(
            "The same, against a client that knows the pool", thirds, [_p95(best)] * len(thirds), at_most=2
        )
        yield Figure("Attempts for each", (world.attempts - attempts_before) / len(later), "", at_most=1.25)
        yield Figure(
            "The busiest exit's share", 100 * max(world.visitors.values()) / len(later), "%", at_most=5
        )
