"""What a task or a domain is waiting for, in words."""

from datetime import datetime, timedelta

from django.utils import timezone

from apps.crawling.models import CrawlTask, Domain, Status

# While any task is due, an obstacle is looked at again within moments of its end.
OBSTACLE_GRACE = timedelta(seconds=15)
BY_STATUS: dict[str, str] = {
    Status.QUEUED: "Waiting for a free connection to the domain.",
    Status.DOWNLOADED: "Waiting for a parser.",
    Status.QUEUED_PARSE: "Waiting for a parser.",
    Status.PAUSED: "Waiting to be resumed.",
}


def of_domain(domain: Domain) -> str | None:
    now = timezone.now()
    if not domain.is_active:
        return "The domain is disabled."
    if until := domain.maintenance_until(now):
        return in_maintenance(until)
    if domain.paused_until and domain.paused_until > now:
        return f"The site asked us to slow down, until {domain.paused_until:%Y-%m-%d %H:%M:%S} UTC."
    if domain.obstacle_until and domain.obstacle_until + OBSTACLE_GRACE > now:
        return domain.obstacle
    return None


def in_maintenance(until: datetime) -> str:
    return f"The domain's maintenance window lasts until {until:%H:%M} UTC."


def of_task(task: CrawlTask) -> str | None:
    if task.status not in {Status.PENDING, Status.DOWNLOADED}:
        return BY_STATUS.get(task.status)
    if task.status == Status.PENDING and (reason := of_domain(task.domain)):
        return reason
    if task.scheduled_at > timezone.now():
        what = "its next try" if task.error_message else "its scheduled time"
        return f"Waiting for {what}, {task.scheduled_at:%Y-%m-%d %H:%M:%S} UTC."
    if task.status == Status.DOWNLOADED:
        return BY_STATUS[task.status]
    delay = task.domain.effective_delay_seconds
    return f"Waiting for its turn, at one request in {delay:g} s." if delay else "Waiting for a worker."
