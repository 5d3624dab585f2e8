"""The panels as of one moment: fresh while tables are small, else from the worker's last count."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from django.core.cache import cache
from django.db import connection
from django.utils import timezone
from redis import RedisError

from apps.ops.dashboard.blocking_panels import blocklist, devices
from apps.ops.dashboard.crawl_panel import crawling
from apps.ops.dashboard.parts import Panel
from apps.ops.dashboard.pool_panel import pool
from apps.ops.dashboard.usage_panels import credits, gateway, rotating_port

PANELS = [pool, crawling, rotating_port, gateway, credits, blocklist, devices]
CACHE_KEY = "dashboard:1"  # Pickled, so the number goes up when a class in `parts` changes.
KEPT_SECONDS = 300
LARGE = 100_000
ROWS_TO_COUNT = """
SELECT sum(reltuples) FROM pg_class
WHERE relname IN ('proxies_proxy', 'crawling_crawltask', 'accounts_ledgerentry', 'devices_device')
"""


@dataclass(frozen=True)
class Snapshot:
    taken_at: datetime
    panels: list[Panel]


def is_costly() -> bool:
    with connection.cursor() as cursor:
        cursor.execute(ROWS_TO_COUNT)
        return cursor.fetchone()[0] > LARGE


def take() -> Snapshot:
    now = timezone.now()
    snapshot = Snapshot(now, [panel(now) for panel in PANELS])
    with suppress(RedisError):
        cache.set(CACHE_KEY, snapshot, KEPT_SECONDS)
    return snapshot


def current() -> Snapshot:
    with suppress(RedisError):
        if is_costly() and (kept := cache.get(CACHE_KEY)):
            return kept
    return take()
