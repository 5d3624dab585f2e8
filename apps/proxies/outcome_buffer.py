"""Outcomes from an event loop, on their way to `health.record`."""

import itertools
from collections import defaultdict
from datetime import UTC, datetime
from uuid import UUID

from apps.core.journal import Backlog, BatchWriter
from apps.proxies import health
from apps.proxies.scoring import Outcome

FLUSH_EVERY = 1
# A batch locks its proxies, and leases and checks should not wait long for them.
PROXIES_PER_BATCH = 500
# When the database is away or behind. Failures have room of their own, since breakers depend on them.
MAX_WAITING = 200_000
MORE_FOR_FAILURES = 50_000


class OutcomeBuffer(BatchWriter):
    """`async with OutcomeBuffer() as outcomes`, then `outcomes.add(...)`, which never waits."""

    def __init__(self) -> None:
        super().__init__("Proxy health", FLUSH_EVERY)
        self._waiting: dict[int, list[Outcome]] = defaultdict(list)
        self._count = 0
        self._batch: Backlog[Outcome] = Backlog()

    def add(self, outcome: Outcome) -> None:
        if self._count < MAX_WAITING + (MORE_FOR_FAILURES if outcome.failure else 0):
            self._waiting[outcome.proxy_id.int].append(outcome)  # A UUID is slow to hash.
            self._count += 1

    def add_success(
        self, proxy_id: UUID, latency_ms: float | None, site: str, exit: str, *, saw_page: bool
    ) -> None:
        """A run of successes at one site becomes one outcome, which is far cheaper to record."""
        last = waiting[-1] if (waiting := self._waiting.get(proxy_id.int)) else None
        if (
            last is None
            or last.latency_ms is None
            or latency_ms is None
            or (last.failure, last.site, last.exit, last.saw_page) != (None, site, exit, saw_page)
        ):
            self.add(Outcome(proxy_id, latency_ms=latency_ms, site=site, exit=exit, saw_page=saw_page))
        elif self._count < MAX_WAITING:
            last.earlier_ms.append(last.latency_ms)
            last.latency_ms, last.at = latency_ms, datetime.now(UTC)
            self._count += 1

    async def _write(self) -> None:
        await self._drain(self._batch, health.record)  # What an outage gave back.
        proxies = iter(list(self._waiting))
        while some := list(itertools.islice(proxies, PROXIES_PER_BATCH)):
            self._batch += [outcome for proxy in some for outcome in self._waiting.pop(proxy)]
            self._count -= sum(outcome.uses for outcome in self._batch)
            await self._drain(self._batch, health.record)
