"""The events table's monthly partitions.

The default partition takes what has no other, so that nothing is refused if upkeep has been down.
"""

from datetime import UTC, datetime
from typing import Any

from django.conf import settings
from django.db import connection, transaction
from django.utils import timezone

from apps.core.db import delete_in_batches, lock_until_commit
from apps.devices.models import Incident, Snapshot

MONTHS_AHEAD = 3
NAME = "devices_event_y%Ym%m"

EXISTING = """
SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
WHERE inhparent = 'devices_event'::regclass AND relname <> 'devices_event_default'
"""
STRAYED = "SELECT DISTINCT date_trunc('month', occurred_at, 'UTC') FROM devices_event_default"
# Whoever waits for this table's lock holds up every device behind them. The next run tries again.
LOCK = "SET LOCAL lock_timeout = '5s'; LOCK TABLE devices_event;"
CREATE = """
CREATE TABLE {name} (LIKE devices_event INCLUDING CONSTRAINTS);
WITH moved AS (
    DELETE FROM devices_event_default WHERE occurred_at >= %(start)s AND occurred_at < %(end)s RETURNING *
) INSERT INTO {name} SELECT * FROM moved;
ALTER TABLE devices_event ATTACH PARTITION {name} FOR VALUES FROM (%(start)s) TO (%(end)s)
"""


def month_start(time: datetime, months_later: int = 0) -> datetime:
    year, month = divmod(time.year * 12 + time.month - 1 + months_later, 12)
    return datetime(year, month + 1, 1, tzinfo=UTC)


def oldest_kept() -> datetime:
    return month_start(timezone.now(), -settings.EVENT_RETENTION_MONTHS)


def existing() -> set[datetime]:
    with connection.cursor() as cursor:
        cursor.execute(EXISTING)
        return {datetime.strptime(name, NAME).replace(tzinfo=UTC) for (name,) in cursor.fetchall()}


@transaction.atomic
def create_missing() -> None:
    lock_until_commit("event partitions")
    wanted = {month_start(timezone.now(), ahead) for ahead in range(MONTHS_AHEAD + 1)}
    with connection.cursor() as cursor:
        cursor.execute(STRAYED)
        wanted.update(month for (month,) in cursor.fetchall())
        for month in sorted(wanted - existing()):
            bounds = {"start": month, "end": month_start(month, 1)}
            cursor.execute(LOCK + CREATE.format(name=f"{month:{NAME}}"), bounds)


def drop_expired() -> None:
    """With what was made of those events, since snapshots name sites too."""
    cutoff = oldest_kept()
    with transaction.atomic(), connection.cursor() as cursor:
        lock_until_commit("event partitions")
        for month in existing():
            if month < cutoff:
                cursor.execute(f"{LOCK} DROP TABLE {month:{NAME}}")
    delete_in_batches(Snapshot.objects.filter(date__lt=cutoff))
    delete_in_batches(Incident.objects.filter(closed_at__lt=cutoff))


def after_migrating(**kwargs: Any) -> None:
    """Receives `post_migrate`, which is also sent when the table has just been migrated away."""
    if "devices_event" in connection.introspection.table_names():
        create_missing()
