"""Requests from an event loop, on their way to the log, the sums and the metrics."""

import time
from collections import Counter
from datetime import UTC, datetime

from django.conf import settings
from msgspec.structs import replace

from apps.core.journal import Backlog, BatchWriter
from apps.traffic import metrics, writing
from apps.traffic.records import Record
from apps.traffic.sampling import Sampler
from apps.traffic.tally import ProxyKey, ProxySums, Sums, Tally, UsageKey

FLUSH_EVERY = 1
# While the database is away, requests beyond these get no row. Their sums are kept.
MAX_WAITING = 50_000
# In a large pool nearly every request meets another proxy. A flush writes this many proxies' sums and a
# share of the rest, and those that wait go on adding up.
PROXY_SUMS_PER_FLUSH = 250
BACKLOG_SHARE = 0.02


class TrafficLog(BatchWriter):
    """`async with TrafficLog() as log`, then `log.add(record)` as each request ends. No call waits."""

    def __init__(self) -> None:
        super().__init__("The traffic log", FLUSH_EVERY)
        self._tally = Tally()
        self._sampler = Sampler(settings.TRAFFIC_ROWS_PER_SECOND)
        self._rows: Backlog[Record] = Backlog()
        self._usage: Backlog[tuple[UsageKey, Sums]] = Backlog()
        self._proxy_sums: Backlog[tuple[ProxyKey, ProxySums]] = Backlog()
        self._increments: Counter[str] = Counter()
        self._open: dict[str, Record] = {}
        # Of the open requests: each as it was last counted, and those that have a row.
        self._counted: dict[str, Record] = {}
        self._written: set[str] = set()
        self._flushed_at = time.monotonic()
        self._day = datetime.now(UTC).date()
        self._is_closing = False

    async def __aexit__(self, *exc_info: object) -> None:
        self._is_closing = True
        await super().__aexit__()

    def add(self, record: Record) -> None:
        """The request has ended. The record must not change after this."""
        if record.request_id in self._open:
            del self._open[record.request_id]
            if record.request_id in self._counted:
                self._finish(record)
                return
        self._tally.add(record)
        if self._sampler.keeps(record.outcome, record.user_id) and len(self._rows) < MAX_WAITING:
            self._rows.append(record)

    def begin(self, record: Record) -> None:
        """For a request whose outcome is known but which may last, such as a tunnel. `add` must follow.

        If it is still open at the next flush it gets its row then, and its bytes and charge count as they
        grow in the record.
        """
        self._open[record.request_id] = record

    def count(self, record: Record) -> None:
        """Sums and metrics without a row, for a service that keeps a log of its own."""
        self._tally.add(record)

    def _finish(self, record: Record) -> None:
        self._count_growth(record)
        del self._counted[record.request_id]
        if record.request_id in self._written:
            self._written.remove(record.request_id)
            self._rows.append(record)

    def _count_growth(self, record: Record) -> None:
        before = self._counted[record.request_id]
        if (record.sent, record.received, record.charge) == (before.sent, before.received, before.charge):
            return
        self._counted[record.request_id] = replace(record)
        before.sent = record.sent - before.sent
        before.received = record.received - before.received
        before.charge = record.charge - before.charge
        self._tally.add(before, is_new=False)

    def _count_open(self) -> None:
        for request_id, record in self._open.items():
            if request_id in self._counted:
                self._count_growth(record)
                continue
            self._tally.add(record)
            self._counted[request_id] = replace(record)
            if self._sampler.keeps(record.outcome, record.user_id) and len(self._rows) < MAX_WAITING:
                self._written.add(request_id)
                self._rows.append(replace(record, duration_ms=writing.STILL_OPEN))

    def _pass_time(self) -> None:
        now, today = time.monotonic(), datetime.now(UTC).date()
        self._sampler.refill(now - self._flushed_at)
        if today != self._day:
            self._tally.start_day()
        self._flushed_at, self._day = now, today

    async def _write(self) -> None:
        self._pass_time()
        self._count_open()
        self._increments.update(metrics.take_latencies_and_failures(self._tally))
        # What an outage gave back goes first. Meanwhile the tally adds up in place, and so stays small.
        await self._write_sums()
        self._take_sums()
        await self._write_sums()
        await self._drain(self._rows, writing.write_rows)
        if self._increments:
            await self._off.call(metrics.add, self._increments)
            self._increments.clear()

    def _take_sums(self) -> None:
        self._usage += self._tally.usage.items()
        self._tally.usage.clear()
        self._increments.update(metrics.of_usage(self._usage))
        share = 1 if self._is_closing else BACKLOG_SHARE
        most = PROXY_SUMS_PER_FLUSH + int(share * len(self._tally.by_proxy))
        self._proxy_sums += self._tally.take_proxy_sums(most)

    async def _write_sums(self) -> None:
        paid: list[int] = []
        await self._drain(self._usage, writing.write_usage)
        await self._drain(self._proxy_sums, lambda sums: paid.extend(writing.write_proxy_usage(sums)))
        self._tally.note_paid(paid)
