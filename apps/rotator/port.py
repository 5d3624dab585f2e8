"""The rotating port: its parts put together, listening, and draining."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from django.conf import settings
from redis.asyncio import Redis

from apps.accounts.keys.key_cache import KeyCache
from apps.accounts.models import Service
from apps.accounts.money.metering import Meter
from apps.blocklist.live import matcher
from apps.core import redis
from apps.core.errors import Forbidden, Unavailable
from apps.core.listening import Listening
from apps.core.offloop import OffLoop
from apps.core.outbound.downloads import configured_dialer
from apps.proxies.following import Follower
from apps.proxies.outcome_buffer import OutcomeBuffer
from apps.proxies.routing import tiers
from apps.proxies.routing.bans import Bans
from apps.proxies.routing.live import following_bans
from apps.rotator import lookups
from apps.rotator.billing import MEGABYTE, Prices
from apps.rotator.clients import Client
from apps.rotator.context import Context, Limits
from apps.rotator.guard import Guard
from apps.rotator.routing import loading
from apps.rotator.routing.reputation import Reputation
from apps.rotator.routing.router import RetryPolicy, Router
from apps.traffic.log import TrafficLog

FOLLOW_EVERY = 0.5
PATROL_EVERY = 2
# `serve` waits 10 s, and the last settlement comes after this.
DRAIN_SECONDS = 7


@asynccontextmanager
async def running() -> AsyncIterator["Port"]:
    async with AsyncExitStack() as stack:
        port = Port(
            await stack.enter_async_context(OffLoop("Pool and blocklist")),
            await stack.enter_async_context(KeyCache()),
            await stack.enter_async_context(OutcomeBuffer()),
            await stack.enter_async_context(redis.async_client()),
            await stack.enter_async_context(Meter(Service.ROTATOR)),
            await stack.enter_async_context(following_bans()),
            await stack.enter_async_context(TrafficLog()),
        )
        await stack.enter_async_context(
            redis.listening(lookups.CHANNEL, partial(lookups.answer, port.context))
        )
        await port.open()
        stack.push_async_callback(port.drain)
        yield port


class Port:
    _listening: Listening

    def __init__(
        self,
        off: OffLoop,
        keys: KeyCache,
        outcomes: OutcomeBuffer,
        client: Redis,
        meter: Meter,
        bans: Bans,
        log: TrafficLog,
    ) -> None:
        self._off = off
        self._follower = Follower(loading.read_exits)
        self._blocklist = matcher
        self._patrolled_list = 0
        self.clients: set[Client] = set()
        self.outcomes = outcomes
        dialer = configured_dialer()
        reputation = Reputation(dialer, bans, outcomes, stall=settings.PROXY_STALL)
        self.context = Context(
            keys,
            meter,
            Guard(self._blocklist, settings.OUTBOUND_POLICY, settings.PROXY_CLOSED_PORTS),
            Router(bans, reputation, client),
            dialer,
            Prices(settings.PROXY_REQUEST_PRICE, settings.PROXY_MEGABYTE_PRICE / MEGABYTE),
            RetryPolicy(settings.PROXY_ATTEMPTS, settings.PROXY_STALL, settings.PROXY_TIMEOUT),
            Limits(
                settings.PROXY_CLIENT_TIMEOUT,
                settings.PROXY_IDLE_TIMEOUT,
                settings.PROXY_SESSION_SECONDS,
                settings.PROXY_CONNECTIONS_PER_KEY,
            ),
            settings.PROXY_STRATEGY,
            log,
        )

    @property
    def address(self) -> tuple[str, int]:
        return self._listening.address

    async def open(self) -> None:
        await self.follow()  # Nothing is served before the blocklist is known.
        start = partial(asyncio.get_running_loop().create_server, partial(Client, self.context, self.clients))
        self._listening = await Listening.on(settings.PROXY_BIND, start)
        self._off.every(FOLLOW_EVERY, self.follow)
        self._off.every(PATROL_EVERY, self.patrol)

    async def follow(self) -> None:
        named_pools = await self._off.call(tiers.read_pools)
        await self.context.router.update(await self._off.call(self._follower.poll), named_pools)
        await self._off.call(self._blocklist.refresh)
        if not self.context.is_draining:  # The keys' thread ends before this one.
            await self.context.keys.load_passwordless()

    async def patrol(self) -> None:
        """Cut what is under way with a key that may no longer do it, or to a site that has been listed."""
        self.context.spares.prune()
        is_list_new, self._patrolled_list = (
            self._patrolled_list != self._blocklist.version,
            self._blocklist.version,
        )
        for client in list(self.clients):
            if client.site is None:
                continue
            if objection := client.login.objection():
                client.cut(objection)
            elif is_list_new and (listed := self._blocklist.match(client.site.host)):
                client.cut(Forbidden(f"{listed} was put on the blocklist meanwhile.", code="blocklisted"))

    async def drain(self) -> None:
        self._listening.close()
        self.context.is_draining = True
        for client in self.clients:
            if client.is_resting and not client.has_input:
                client.hang_up()
        if self.clients:
            await asyncio.wait([client.task for client in self.clients], timeout=DRAIN_SECONDS)
        for client in self.clients:
            client.cut(Unavailable("The relay was stopped."))
        left = [*(client.task for client in self.clients), *self.context.router.reputation.probing.values()]
        for task in left:
            task.cancel()
        await asyncio.gather(*left, return_exceptions=True)
        self.context.spares.prune(seconds=0)
