"""Hearing from devices, and noticing when we do not."""

from contextlib import suppress
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.db import transaction
from django.utils import timezone
from redis import RedisError

from apps.core import redis
from apps.devices import incidents, options
from apps.devices.locking import live_enrollment, locked_device, serving_device
from apps.devices.models import Device, DeviceStatus, Enrollment, Event, EventType, IncidentKind

DEFAULT_INTERVAL = options.OPTIONS["protection_config.heartbeat_interval_seconds"].default
# To install and start the agent, once a device is enrolled.
SETUP_TIME = timedelta(hours=1)
# A gap this long between sweeps means that we were down. Agents then get as long again to reach us.
OUTAGE = timedelta(seconds=90)
DEVICE_FIELDS = ("agent_version", "os_version", "blocklist_version")


def interval(enrollment: Enrollment | None) -> int:
    return enrollment.protection_config["heartbeat_interval_seconds"] if enrollment else DEFAULT_INTERVAL


@transaction.atomic
def record(device: Device, *, stopping: bool = False, **details: Any) -> Enrollment | None:
    """Returns what the device is to enforce. A last heartbeat leaves only the time for a restart."""
    device, now = serving_device(device.pk), timezone.now()
    enrollment = live_enrollment(device)
    seconds = interval(enrollment) * settings.MISSED_HEARTBEATS
    if stopping:
        seconds = min(seconds, settings.AGENT_STOP_GRACE_SECONDS)
    Device.objects.filter(pk=device.pk).update(
        status=DeviceStatus.ACTIVE,
        last_heartbeat=now,
        stale_at=now + timedelta(seconds=seconds),
        **{name: details[name] for name in DEVICE_FIELDS if name in details},
    )
    if enrollment:
        event = Event(device=device, enrollment=enrollment, event_type=EventType.HEARTBEAT, occurred_at=now)
        event.metadata = details
        event.save(force_insert=True)
        if device.status != DeviceStatus.ACTIVE:
            incidents.close(enrollment, IncidentKind.MISSED_HEARTBEAT)
    return enrollment


def expect(device: Device) -> None:
    """Start the clock for a device that is silent now, so that never starting its agent is noticed too."""
    if device.is_in_service:
        Device.objects.filter(pk=device.pk, stale_at=None).update(stale_at=timezone.now() + SETUP_TIME)


def mark_stale() -> None:
    for device_id in Device.objects.filter(stale_at__lte=timezone.now()).values_list("pk", flat=True):
        with transaction.atomic():
            device, now = locked_device(device_id), timezone.now()
            if device.stale_at is None or device.stale_at > now:
                continue
            device.status, device.stale_at = DeviceStatus.STALE, None
            device.save()
            if (enrollment := live_enrollment(device)) and enrollment.is_enforced:
                since = max(device.last_heartbeat or enrollment.created_at, enrollment.created_at)
                incidents.report(enrollment, IncidentKind.MISSED_HEARTBEAT, since)


def allow_for_outage() -> None:
    """Our own downtime is no device's fault, and must not alarm every partner at once."""
    with suppress(RedisError):
        if redis.client().set("devices:watching", 1, ex=OUTAGE, get=True) is None:
            reprieve = timezone.now() + OUTAGE
            Device.objects.filter(stale_at__lt=reprieve).update(stale_at=reprieve)
