from apps.ops.admin import alerts, jobs, schedules

__all__ = ["alerts", "jobs", "schedules"]
