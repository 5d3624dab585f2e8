"""A device's row is the one lock for its enrollment, requests, events and snapshots."""

from uuid import UUID

from apps.core.errors import Conflict
from apps.devices.models import Device, Enrollment


def locked_device(device_id: UUID) -> Device:
    return Device.objects.select_for_update(no_key=True).get(pk=device_id)


def serving_device(device_id: UUID) -> Device:
    device = locked_device(device_id)
    if not device.is_in_service:
        raise Conflict(f"The device is {device.status}.", code="out_of_service")
    return device


def live_enrollment(device: Device) -> Enrollment | None:
    """Of a device that is locked."""
    return next(iter(device.enrollments.filter(ended_at=None)), None)


def locked_enrollment(enrollment: Enrollment) -> Enrollment:
    """As it is now, provided that it has not ended."""
    current = live_enrollment(locked_device(enrollment.device_id))
    if current is None or current != enrollment:
        raise Conflict("This enrollment has ended.", code="unenrolled")
    return current
