"""Keeping a copy of the usable proxies up to date, at a cost that does not grow with the pool."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Generic, TypeVar
from uuid import UUID

from django.db import connection
from django.db.models.functions import Now

from apps.core.db import delete_in_batches
from apps.proxies.models import PoolChange, Proxy, ProxyQuerySet

T = TypeVar("T")

KEPT = timedelta(minutes=10)
# Beyond this many changes, reading the whole pool is no slower.
MAX_CHANGES = 20_000

# Transactions commit out of order, so "new" means unseen by the last snapshot, not above the last id.
CHANGED_SINCE = """
SELECT pg_current_snapshot()::text, ARRAY(
    SELECT DISTINCT proxy_id FROM proxies_poolchange
    WHERE transaction_id >= pg_snapshot_xmin(%(seen)s::pg_snapshot)::text::bigint
        AND NOT pg_visible_in_snapshot(transaction_id::text::xid8, %(seen)s::pg_snapshot)
    LIMIT %(limit)s
), pg_postmaster_start_time()
"""


@dataclass(frozen=True, slots=True)
class News(Generic[T]):
    usable: dict[UUID, T]
    changed: list[UUID] | None
    """Those of them that are not in `usable` have gone. None: `usable` is the whole pool."""


class Follower(Generic[T]):
    """`read` turns a selection of usable proxies into whatever the caller keeps, by id."""

    def __init__(self, read: Callable[[ProxyQuerySet], dict[UUID, T]]) -> None:
        self._read = read
        self._seen: str | None = None
        self._server_start = None
        self._polled_at = 0.0

    def poll(self) -> News[T]:
        now = time.time()
        with connection.cursor() as cursor:
            cursor.execute(CHANGED_SINCE, {"seen": self._seen, "limit": MAX_CHANGES})
            snapshot, changed, server_start = cursor.fetchone()
        # A server that started anew may be a restored one, whose transactions are numbered otherwise.
        has_gap = server_start != self._server_start or now - self._polled_at > KEPT.total_seconds() / 2
        usable = Proxy.objects.usable()
        if has_gap or len(changed) == MAX_CHANGES:
            news = News(self._read(usable), None)
        else:
            news = News(self._read(usable.filter(pk__in=changed)) if changed else {}, changed)
        self._seen, self._server_start, self._polled_at = snapshot, server_start, now
        return news


def prune() -> None:
    delete_in_batches(PoolChange.objects.filter(created_at__lt=Now() - KEPT))
