"""The agent as a whole: it answers DNS, and talks to the server when it can."""

import asyncio
import json
import logging
import time
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from apps.core.errors import Refusal
from apps.core.outbound.client import Client
from apps.core.outbound.dialer import Dialer
from apps.core.outbound.urls import authority
from apps.devices.agent import state
from apps.devices.agent.filtering import Filter
from apps.devices.agent.listening import listening
from apps.devices.agent.orders import Orders
from apps.devices.agent.syncing import SyncedList
from apps.devices.agent.uplink import BadReply, Uplink

logger = logging.getLogger(__name__)

VERSION = "1.0"
BATCH = 500
FLUSH_SECONDS = 1
# One visit asks for A, AAAA and HTTPS records, often of several hosts.
SAME_VISIT_SECONDS = 2
# The longest pause after a failure, and between heartbeats while there is nothing to enforce.
RETRY_SECONDS = 30
PARTING_SECONDS = 3


@dataclass(frozen=True)
class Setup:
    server: str
    token: str = field(repr=False)
    listen: tuple[str, int]
    resolvers: list[tuple[str, int]]
    folder: Path
    sync_seconds: float = 60
    public_key: str = ""


async def run(setup: Setup, dialer: Dialer, stop: asyncio.Event) -> None:
    with state.claimed(setup.folder):
        async with Client(dialer) as client:
            agent = Agent(setup, Uplink(client, setup.server, setup.token))
            work, stopped = asyncio.create_task(agent.work()), asyncio.create_task(stop.wait())
            await asyncio.wait([work, stopped], return_when=asyncio.FIRST_COMPLETED)
            work.cancel()
            stopped.cancel()
            with suppress(asyncio.CancelledError):
                await work
            await agent.take_leave()


class Agent:
    def __init__(self, setup: Setup, uplink: Uplink) -> None:
        self._setup, self._uplink = setup, uplink
        self._orders_path = setup.folder / "orders.json"
        self._list = SyncedList(setup.folder, setup.public_key)
        self._spool = state.Spool(setup.folder / "events.jsonl")
        self._filter = Filter(self._list.match, setup.resolvers, self._note_block, Orders())
        with suppress(ValueError):
            self._filter.orders = Orders.parse(json.loads(state.read(self._orders_path)))
        self._heard: Orders | None = None
        self._started = time.monotonic()
        self._visits: dict[str, float] = {}
        self._blocked = 0

    async def work(self) -> None:
        if not self._list.replica.version:
            await self._first_sync()
        async with listening(self._setup.listen, self._filter), asyncio.TaskGroup() as chores:
            logger.info("Answering DNS on %s.", authority(*self._setup.listen))
            chores.create_task(_repeat("Syncing the blocklist", self._sync))
            chores.create_task(_repeat("Sending a heartbeat", self._beat))
            chores.create_task(_repeat("Sending events", self._flush))

    async def take_leave(self) -> None:
        for last_word in (lambda: self._beat(stopping=True), self._flush):
            with suppress(Refusal, TimeoutError):
                await asyncio.wait_for(last_word(), PARTING_SECONDS)

    async def _first_sync(self) -> None:
        """So that the first answers are filtered too. Only a wrong token is worth not starting for."""
        try:
            await self._list.update(self._uplink)
        except Refusal as error:
            if isinstance(error, BadReply) and error.http_status == 401:
                raise
            logger.warning("There is no blocklist yet, so nothing is blocked.")

    async def _sync(self) -> float:
        await self._list.update(self._uplink)
        return self._setup.sync_seconds

    async def _beat(self, *, stopping: bool = False) -> float:
        blocked = self._blocked
        heartbeat = {
            "agent_version": VERSION,
            "blocklist_version": self._list.replica.version,
            "uptime_seconds": int(time.monotonic() - self._started),
            "blocked_count_since_last": blocked,
            "stopping": stopping,
        }
        reply = await self._uplink.call("devices/me/heartbeat", heartbeat)
        self._blocked -= blocked
        try:
            orders = Orders.parse(reply)
        except ValueError as error:
            raise BadReply(200, f"{error}.") from None
        if orders != self._heard:
            self._heard = self._filter.orders = orders
            state.save(self._orders_path, json.dumps(reply))
            logger.info("Blocking is on." if orders.enforce else "No enrollment is in force: not blocking.")
        return orders.heartbeat_seconds if orders.enforce else min(orders.heartbeat_seconds, RETRY_SECONDS)

    def _note_block(self, domain: str, query_type: str) -> None:
        now = time.monotonic()
        while self._visits and now - next(iter(self._visits.values())) >= SAME_VISIT_SECONDS:
            del self._visits[next(iter(self._visits))]
        if domain in self._visits:
            return
        self._visits[domain] = now
        self._blocked += 1
        self._spool.add(
            {
                "id": str(uuid.uuid4()),
                "event_type": "block",
                "occurred_at": datetime.now(UTC).isoformat(),
                "metadata": {"domain": domain, "layer": "dns", "query_type": query_type},
            }
        )

    async def _flush(self) -> float:
        had_events = bool(self._spool)
        while events := self._spool.oldest(BATCH):
            batch = {"events": events, "sent_at": datetime.now(UTC).isoformat()}
            try:
                await self._uplink.call("devices/me/events", batch)
            except BadReply as error:
                if error.code != "invalid_events":
                    raise
                logger.warning("Dropped %s events that the server finds malformed.", len(events))
            self._spool.acknowledge(len(events))
        if had_events:
            self._spool.compact()
        return FLUSH_SECONDS


async def _repeat(doing: str, chore: Callable[[], Awaitable[float]]) -> None:
    """`chore` returns how long to pause. A run of failures is logged once, and retried ever more slowly."""
    backoff = 0
    while True:
        try:
            pause, backoff = await chore(), 0
        except Refusal as error:
            if not backoff:
                logger.warning("%s failed, and will be retried. %s", doing, error)
            pause = backoff = min(2 * backoff or 1, RETRY_SECONDS)
        await asyncio.sleep(pause)
