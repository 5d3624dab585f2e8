"""Staff see who is enrolled and how. Events and snapshots are not here: no enrollment names staff."""

from apps.devices.admin import devices, enrollments

__all__ = ["devices", "enrollments"]
