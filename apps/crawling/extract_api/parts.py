"""What all of a process's calls share. Until the first call, none of it has a connection or a child."""

from collections import Counter, defaultdict
from contextlib import AsyncExitStack
from typing import Self
from uuid import UUID

from django.conf import settings

from apps.accounts.keys.key_cache import KeyCache
from apps.accounts.models import Service
from apps.accounts.money.metering import Meter
from apps.core import redis
from apps.core.journal import Backlog, BatchWriter
from apps.core.offloop import OffLoop
from apps.core.outbound.downloads import configured_dialer
from apps.crawling.browser.renderer import Renderer
from apps.crawling.extract_api.parsers import Parsers
from apps.crawling.extract_api.site_cache import SiteCache
from apps.crawling.extract_api.sites import Site
from apps.crawling.fetching.clients import Clients
from apps.crawling.fetching.rotation import Use
from apps.crawling.running import routes
from apps.crawling.running.lanes import drain
from apps.proxies.routing.live import following_bans
from apps.traffic.log import TrafficLog

FLUSH_EVERY = 1
MAX_WAITING = 100_000


class UseWriter(BatchWriter):
    """What calls have taught about exits, on its way to the shared record."""

    def __init__(self) -> None:
        super().__init__("Extraction's outcomes", FLUSH_EVERY)
        self._waiting: Backlog[tuple[int, Use]] = Backlog()

    def collect(self, site: Site) -> None:
        uses = drain(site.rotation.uses) if site.rotation else []
        if len(self._waiting) < MAX_WAITING:
            self._waiting += [(site.domain.pk, use) for use in uses]

    async def _write(self) -> None:
        await self._drain(self._waiting, _record)


def _record(uses: list[tuple[int, Use]]) -> None:
    by_domain = defaultdict(list)
    for domain_id, use in uses:
        by_domain[domain_id].append(use)
    routes.record(by_domain)


class Parts:
    """Leaving the `async with` block settles the charges and writes the log."""

    def __init__(self) -> None:
        self.dialer = configured_dialer()
        self.keys = KeyCache()
        self.meter = Meter(Service.EXTRACT)
        self.traffic = TrafficLog()
        self.uses = UseWriter()
        self.parsers = Parsers(settings.CRAWL_PARSERS)
        self.renderer = Renderer()
        self.calls: Counter[UUID] = Counter()
        """Those under way, by user."""

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            clients, counter = Clients(self.dialer), await stack.enter_async_context(redis.async_client())
            stack.push_async_callback(clients.close)
            stack.push_async_callback(self.renderer.close)
            stack.push_async_callback(self.parsers.end_idle, at_once=True)
            (await stack.enter_async_context(OffLoop("Parsers"))).every(FLUSH_EVERY, self.parsers.end_idle)
            self.sites = SiteCache(clients, counter, await stack.enter_async_context(following_bans()))
            # They are left in reverse, so charges are settled first if time is short.
            for part in (self.sites, self.keys, self.uses, self.traffic, self.meter):
                await stack.enter_async_context(part)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._stack.aclose()
