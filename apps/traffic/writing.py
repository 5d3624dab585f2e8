"""Writing batches of the log's rows, and of its sums."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any
from uuid import UUID

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from apps.core.db import add_to_sums, copy_rows
from apps.proxies.models import Proxy
from apps.traffic.models import ProxyUsage, Request, Service, SiteHour, Usage
from apps.traffic.models.log import ERROR_LENGTH, SESSION_LENGTH
from apps.traffic.records import Attempt, Record
from apps.traffic.tally import ProxyKey, ProxySums, Sums, UsageKey
from apps.traffic.units import GIGABYTE

STILL_OPEN = -1
CAUSE_LENGTH = 200

COLUMNS = (
    *("id", "started_at", "service", "kind", "user_id", "key_id", "site", "session"),
    *("outcome", "error_code", "error", "status", "bytes_sent", "bytes_received"),
    *("latency_ms", "duration_ms", "charge", "proxy_id", "pool", "tier", "attempts"),
)
USAGE_KEY = ("date", "service", "user_id", "key_id", "site", "pool", "tier")
HOUR_KEY = ("site", "hour")
PROXY_KEY = ("proxy_id", "date", "user_id", "site", "pool", "tier", "is_paid")
OUTCOMES = {"served": 0, "failed": 0, "refused": 0}


@transaction.atomic
def write_rows(records: Sequence[Record]) -> None:
    """A request's later row replaces its earlier one."""
    latest = {record.request_id: record for record in records}
    Request.objects.filter(pk__gte=min(latest), pk__any=[UUID(it) for it in latest]).delete()
    copy_rows(Request._meta.db_table, COLUMNS, map(_row, latest.values()))


def _row(record: Record) -> tuple[Any, ...]:
    return (
        *(record.request_id, record.started_at, record.service, record.kind, record.user_id, record.key_id),
        *(record.site, _storable(record.session, SESSION_LENGTH), record.outcome, record.error_code),
        *(_storable(record.error, ERROR_LENGTH), record.status, record.sent, record.received),
        round(record.latency_ms, 1),
        None if record.duration_ms == STILL_OPEN else round(record.duration_ms, 1),
        *(record.charge, record.proxy_id, record.pool, record.tier),
        json.dumps([_attempt(attempt) for attempt in record.attempts]),
    )


def _attempt(attempt: Attempt) -> dict[str, Any]:
    return {
        "proxy_id": attempt.proxy_id and str(attempt.proxy_id),
        "exit_ip": attempt.exit_ip or None,
        "failure": attempt.failure or None,
        "cause": _storable(attempt.cause, CAUSE_LENGTH),
        "ms": round(attempt.ms, 1),
    }


def _storable(text: str, length: int) -> str:
    """It may quote a client or a proxy, and one character that PostgreSQL refuses would fail the batch."""
    return text[:length].replace("\0", "?").encode(errors="replace").decode()


def _uuid(number: int) -> str | None:
    return f"{number:032x}" if number else None


@transaction.atomic
def write_usage(batch: Sequence[tuple[UsageKey, Sums]]) -> None:
    hour = timezone.now().replace(minute=0, second=0, microsecond=0)
    date = hour.date().isoformat()
    days: dict[tuple[Any, ...], Counter[str]] = defaultdict(lambda: Counter(OUTCOMES))
    hours: dict[tuple[Any, ...], Counter[str]] = defaultdict(lambda: Counter(OUTCOMES))
    for (service, user, key, site, pool, tier, outcome, _), sums in batch:
        counts: dict[str, Any] = {
            outcome: sums.requests,
            "turned_away": sums.turned_away,
            "attempts": sums.attempts,
            "total_latency_ms": sums.latency_ms,
        }
        if service != Service.PROBE:
            hours[site, hour].update(counts)
        counts |= {"bytes_sent": sums.sent, "bytes_received": sums.received, "charge": sums.charge}
        days[date, service, _uuid(user), _uuid(key), site, pool, tier].update(counts)
    for model, columns, groups in ((Usage, USAGE_KEY, days), (SiteHour, HOUR_KEY, hours)):
        rows = [dict(zip(columns, key, strict=True), **counts) for key, counts in groups.items()]
        add_to_sums(model, columns, rows)


def write_proxy_usage(batch: Sequence[tuple[ProxyKey, ProxySums]]) -> list[int]:
    """Bytes are priced now, so a later price leaves them as they are. Returns the proxies that cost money."""
    date = timezone.now().date().isoformat()
    proxies = Proxy.objects.filter(pk__any=[UUID(int=it) for it in {key[0] for key, _ in batch}])
    paid = proxies.filter(Q(cost_per_gb__gt=0) | Q(monthly_cost__gt=0))
    prices = {pk.int: price or Decimal(0) for pk, price in paid.values_list("pk", "cost_per_gb")}
    rows = [
        {
            "proxy_id": _uuid(proxy),
            "date": date,
            "user_id": _uuid(user),
            "site": site,
            "pool": pool,
            "tier": tier,
            "is_paid": proxy in prices,
            "served": sums.served,
            "failures": sums.failures,
            "bytes": sums.bytes,
            "cost": prices[proxy] * sums.bytes / GIGABYTE if proxy in prices else 0,
        }
        for (proxy, user, site, pool, tier), sums in batch
    ]
    add_to_sums(ProxyUsage, PROXY_KEY, rows)
    return list(prices)
