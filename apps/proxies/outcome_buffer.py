"""Outcomes from an event loop, on their way to `health.record`."""

import asyncio
import itertools
from collections import defaultdict
from typing import Self
from uuid import UUID

from apps.core.offloop import OffLoop, Outage
from apps.proxies import health
from apps.proxies.scoring import Outcome

FLUSH_EVERY = 1
# A batch locks its proxies, and leases and checks should not wait long for them.
PROXIES_PER_BATCH = 500
# When the database is away or behind. Failures have room of their own, since breakers depend on them.
MAX_WAITING = 200_000
MORE_FOR_FAILURES = 50_000


class OutcomeBuffer:
    """`async with OutcomeBuffer() as outcomes`, then `outcomes.add(...)`, which never waits."""

    def __init__(self) -> None:
        self._off = OffLoop("Proxy health")
        self._waiting: dict[UUID, list[Outcome]] = defaultdict(list)
        self._count = 0
        self._flushing = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._off.every(FLUSH_EVERY, self.flush, at_exit=True)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._off.__aexit__()

    def add(self, outcome: Outcome) -> None:
        if self._count < MAX_WAITING + (MORE_FOR_FAILURES if outcome.failure else 0):
            self._waiting[outcome.proxy_id].append(outcome)
            self._count += 1

    async def flush(self) -> None:
        async with self._flushing:
            proxy_ids = iter(list(self._waiting))
            while some := list(itertools.islice(proxy_ids, PROXIES_PER_BATCH)):
                batch = [outcome for proxy_id in some for outcome in self._waiting.pop(proxy_id)]
                try:
                    await self._off.call(health.record, batch)
                except Outage:
                    for outcome in batch:
                        self._waiting[outcome.proxy_id].append(outcome)
                    batch = []
                    raise
                finally:
                    self._count -= len(batch)
