"""Storing a device's batch of events: each once, and at a time that can be true."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone

from apps.blocklist import names
from apps.core.db import fetch_prepared
from apps.core.errors import BadInput
from apps.devices import incidents
from apps.devices.events import partitions, shapes, summaries
from apps.devices.events.shapes import Reported
from apps.devices.locking import serving_device
from apps.devices.models import Device, Enrollment

MAX_BATCH = 1000
# A smaller difference between `sent_at` and our clock may be the batch's time on the way.
TRANSIT = timedelta(seconds=5)

# The primary key must hold the time, which a correction may change between two sendings. So the ids are
# looked up, under the device's lock.
STORE = """
INSERT INTO devices_event (device_id, id, occurred_at, enrollment_id, event_type, metadata)
SELECT %(device)s, id, occurred_at, enrollment_id, event_type, metadata
FROM json_to_recordset(%(events)s::json)
    AS given (id uuid, occurred_at timestamptz, enrollment_id uuid, event_type text, metadata jsonb)
WHERE id NOT IN (
    SELECT id FROM devices_event WHERE device_id = %(device)s AND id = ANY(%(ids)s::text::uuid[])
)
RETURNING id::text
"""
CATEGORIES = """
SELECT domain, category FROM blocklist_entry
WHERE domain = ANY(string_to_array(%(names)s, ' ')) AND kind = 'block'
"""


@dataclass(frozen=True)
class Rejection:
    index: int
    reason: str


@dataclass(frozen=True)
class Receipt:
    stored: int
    duplicates: int
    rejected: list[Rejection]


def receive(device: Device, events: list[Any], sent_at: datetime | None = None) -> Receipt:
    """A malformed event costs only itself, so that it cannot hold up a device's queue."""
    now = timezone.now()
    valid, rejected = [], []
    for index, event in enumerate(events):
        try:
            valid.append(shapes.parse(event, sent_at or now))
        except BadInput as error:
            rejected.append(Rejection(index, str(error)))
    if rejected and not valid:
        raise BadInput(f"No event is valid. The first: {rejected[0].reason}", code="invalid_events")
    _categorise(valid)
    lag = now - sent_at if sent_at and abs(now - sent_at) > TRANSIT else timedelta()
    stored = _store(device, valid, lag) if valid else 0
    return Receipt(stored, len(valid) - stored, rejected)


def _categorise(events: list[Reported]) -> None:
    """An agent's list has only names, so their categories come from ours."""
    lacking = [
        each.metadata for each in events if "domain" in each.metadata and "category" not in each.metadata
    ]
    parents = {metadata["domain"]: names.with_parents(metadata["domain"]) for metadata in lacking}
    wanted = " ".join(set().union(*parents.values()))
    categories = dict(fetch_prepared(CATEGORIES, {"names": wanted})) if wanted else {}
    for metadata in lacking:
        if category := next(filter(None, map(categories.get, parents[metadata["domain"]])), None):
            metadata["category"] = category


@transaction.atomic
def _store(device: Device, events: list[Reported], lag: timedelta) -> int:
    device, now = serving_device(device.pk), timezone.now()
    history = list(device.enrollments.all())
    live = next((enrollment for enrollment in history if not enrollment.ended_at), None)
    earliest = max(device.created_at, partitions.oldest_kept())
    placed: dict[str, tuple[Reported, Enrollment | None]] = {}
    for event in events:
        # As an age: shifting a time near the year 1 or 9999 would overflow.
        age = now - event.occurred_at - lag
        event.occurred_at = now - age if timedelta() <= age <= now - earliest else now
        enrollment = _in_force(history, event.occurred_at)
        if enrollment is None and live:
            # A slow clock must not move an event out of the approver's sight.
            enrollment, event.occurred_at = live, now
        placed.setdefault(event.id, (event, enrollment))
    new = [placed[event_id] for event_id in _insert(device, placed)]
    for enrollment in history:
        if its_own := [event for event, owner in new if owner is enrollment]:
            summaries.refresh(enrollment, [event.occurred_at for event in its_own])
            if enrollment.is_enforced:
                incidents.notice(enrollment, its_own)
    return len(new)


def _in_force(history: list[Enrollment], time: datetime) -> Enrollment | None:
    return next((each for each in history if each.created_at <= time <= (each.ended_at or time)), None)


def _insert(device: Device, placed: dict[str, tuple[Reported, Enrollment | None]]) -> list[str]:
    rows = [
        {
            "id": event_id,
            "occurred_at": event.occurred_at.isoformat(),
            "enrollment_id": enrollment and str(enrollment.pk),
            "event_type": event.event_type,
            "metadata": event.metadata,
        }
        for event_id, (event, enrollment) in placed.items()
    ]
    parameters = {"device": device.pk, "events": json.dumps(rows), "ids": "{" + ",".join(placed) + "}"}
    return [event_id for (event_id,) in fetch_prepared(STORE, parameters)]
