"""An enrollment's counts by day, in UTC: from snapshots where there are some, else from the events."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

from django.db import connection, transaction
from django.utils import timezone

from apps.devices import heartbeats
from apps.devices.locking import locked_device
from apps.devices.models import DeviceStatus, Enrollment, EventType, IncidentKind, Snapshot
from apps.devices.visibility import TOPICS

Summary = dict[str, Any]

DAY = timedelta(days=1)
TOP_DOMAINS = 100
CATCH_UP_DAYS = 28
TOTAL_OF_EVENT = {
    event_type: topic.summary_keys[0]
    for topic in TOPICS.values()
    if topic.summary_keys
    for event_type in topic.event_types
}
TOTALS = [*dict.fromkeys(TOTAL_OF_EVENT.values()), "missed_heartbeats"]
BREAKDOWNS = ["blocks_by_category", "blocks_by_layer"]

COUNT_EVENTS = """
SELECT (occurred_at AT TIME ZONE 'UTC')::date, event_type,
    metadata ->> 'domain', metadata ->> 'category', metadata ->> 'layer', count(*)
FROM devices_event WHERE enrollment_id = %s AND ({spans}) GROUP BY 1, 2, 3, 4, 5
"""
MISSING_SNAPSHOTS = """
SELECT enrollment.id, array_agg(day) FROM devices_enrollment AS enrollment
JOIN unnest(%s::date[]) AS day ON day >= (created_at AT TIME ZONE 'UTC')::date
    AND (ended_at IS NULL OR day <= (ended_at AT TIME ZONE 'UTC')::date)
WHERE NOT EXISTS (SELECT FROM devices_snapshot WHERE enrollment_id = enrollment.id AND date = day)
GROUP BY enrollment.id
"""


@dataclass(frozen=True)
class Period:
    since: date
    until: date
    # Only those on which the enrollment existed.
    days: dict[date, Summary]

    @property
    def total(self) -> Summary:
        days = self.days.values()
        domains: Counter[str] = Counter()
        for day in days:
            domains.update({each["domain"]: each["count"] for each in day["top_blocked_domains"]})
        return (
            {key: sum(day[key] for day in days) for key in TOTALS}
            | {key: dict(sum((Counter(day[key]) for day in days), Counter())) for key in BREAKDOWNS}
            | {"top_blocked_domains": _top(domains)}
        )


def period(enrollment: Enrollment, days: int = 7, until: date | None = None) -> Period:
    today = timezone.now().date()
    until = min(until or today, today)
    since = date.fromordinal(max(until.toordinal() - days + 1, 1))
    first = max(since, enrollment.created_at.date())
    last = min(until, enrollment.ended_at.date() if enrollment.ended_at else until)
    wanted = [first + DAY * offset for offset in range((last - first).days + 1)]
    known = dict(enrollment.snapshots.filter(date__range=(first, last)).values_list("date", "summary"))
    known |= _count(enrollment, [day for day in wanted if day not in known])
    return Period(since, until, {day: known[day] for day in wanted})


def snapshot_finished_days() -> None:
    """An older day that is missed here is counted from its events when someone asks."""
    today = timezone.now().date()
    with connection.cursor() as cursor:
        cursor.execute(MISSING_SNAPSHOTS, [[today - DAY * ago for ago in range(1, CATCH_UP_DAYS + 1)]])
        missing = dict(cursor.fetchall())
    for enrollment in Enrollment.objects.filter(pk__in=missing).iterator():
        with transaction.atomic():
            locked_device(enrollment.device_id)
            _save(enrollment, missing[enrollment.pk])


def refresh(enrollment: Enrollment, times: list[datetime]) -> None:
    """Events have arrived, perhaps for finished days. The caller holds the device's lock."""
    if finished := {each.date() for each in times} - {timezone.now().date()}:
        _save(enrollment, list(finished))


def _save(enrollment: Enrollment, days: list[date]) -> None:
    Snapshot.objects.bulk_create(
        [
            Snapshot(enrollment=enrollment, date=day, summary=summary)
            for day, summary in _count(enrollment, days).items()
        ],
        update_conflicts=True,
        unique_fields=["enrollment", "date"],
        update_fields=["summary", "computed_at"],
    )


def _count(enrollment: Enrollment, days: list[date]) -> dict[date, Summary]:
    if not days:
        return {}
    spans = _spans(days)
    query = COUNT_EVENTS.format(spans=" OR ".join(["occurred_at >= %s AND occurred_at < %s"] * len(spans)))
    by_day = defaultdict(list)
    with connection.cursor() as cursor:
        cursor.execute(query, [enrollment.pk, *(bound for span in spans for bound in span)])
        for day, *row in cursor.fetchall():
            by_day[day].append(row)
    incidents = enrollment.incidents.filter(kind=IncidentKind.MISSED_HEARTBEAT, opened_at__lt=spans[-1][1])
    silences = list(incidents.exclude(closed_at__lt=spans[0][0]).values_list("opened_at", "closed_at"))
    summaries = {day: _tally(by_day[day]) for day in days}
    for day, summary in summaries.items():
        summary |= _silence(day, silences, heartbeats.interval(enrollment), summary["total_heartbeats"])
    return summaries


def _spans(days: list[date]) -> list[tuple[datetime, datetime]]:
    """Each run of days as one range, which the index and the partitions can both narrow by."""
    spans: list[tuple[datetime, datetime]] = []
    for start in map(_midnight, sorted(days)):
        spans.append((spans.pop()[0] if spans and spans[-1][1] == start else start, start + DAY))
    return spans


def _tally(rows: list[list[Any]]) -> Summary:
    totals = dict.fromkeys(TOTALS, 0)
    domains, categories, layers = Counter[str](), Counter[str](), Counter[str]()
    for event_type, domain, category, layer, count in rows:
        if total := TOTAL_OF_EVENT.get(event_type):
            totals[total] += count
        if total == "total_blocks":
            categories[category or "uncategorized"] += count
            layers[layer or ("dns" if event_type == EventType.BLOCK else "application")] += count
            if domain:
                domains[domain] += count
    return totals | {
        "blocks_by_category": dict(categories),
        "blocks_by_layer": dict(layers),
        "top_blocked_domains": _top(domains),
    }


def _silence(
    day: date, silences: list[tuple[datetime, datetime | None]], interval: int, heard: int
) -> Summary:
    start = _midnight(day)
    end = min(start + DAY, timezone.now())
    missed, status = 0, DeviceStatus.ACTIVE if heard else DeviceStatus.PENDING
    for opened_at, closed_at in silences:
        silent_until = min(closed_at or end, end)
        missed += max(0, (silent_until - max(opened_at, start)) // timedelta(seconds=interval))
        if opened_at < end == silent_until:
            status = DeviceStatus.STALE
    return {"missed_heartbeats": missed, "device_status_at_end_of_day": status.value}


def _top(domains: Counter[str]) -> list[dict[str, Any]]:
    return [{"domain": domain, "count": count} for domain, count in domains.most_common(TOP_DOMAINS)]


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)
