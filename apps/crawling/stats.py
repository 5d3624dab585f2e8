"""Counts for the staff API."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Avg, Count, F, Min, Q
from django.utils import timezone

from apps.crawling.models import Batch, CrawlTask, Domain, Product, ProductChange, Queue, Status, TaskQuerySet
from apps.crawling.models.states import FETCH_HELD, PARSE_HELD
from apps.crawling.models.task import LAST_URGENT_PRIORITY
from apps.proxies.models import Proxy


@dataclass(frozen=True, slots=True)
class TaskStats:
    total: int
    by_status: dict[str, int]
    avg_duration_seconds: float | None
    avg_response_time_ms: float | None
    success_rate_percent: float | None


@dataclass(frozen=True, slots=True)
class Overview:
    tasks: TaskStats
    tasks_last_day: TaskStats
    domains: dict[str, int]
    proxies: dict[str, int]
    products: dict[str, int]


@dataclass(frozen=True, slots=True)
class QueueState:
    name: str
    due: int
    scheduled: int
    in_progress: int
    oldest_due_at: datetime | None
    batches: list[str]


def of_tasks(tasks: TaskQuerySet) -> TaskStats:
    is_completed = Q(status=Status.COMPLETED)
    counts = tasks.aggregate(
        duration=Avg(F("completed_at") - F("started_at"), filter=is_completed),
        response_time=Avg("response_time_ms"),
        **{status: Count("pk", filter=Q(status=status)) for status in Status.values},
    )
    duration, response_time = counts.pop("duration"), counts.pop("response_time")
    ended = counts[Status.COMPLETED] + counts[Status.FAILED]
    return TaskStats(
        total=sum(counts.values()),
        by_status=counts,
        avg_duration_seconds=None if duration is None else round(duration.total_seconds(), 3),
        avg_response_time_ms=response_time and round(response_time, 1),
        success_rate_percent=round(100 * counts[Status.COMPLETED] / ended, 2) if ended else None,
    )


def overview() -> Overview:
    since = timezone.now() - timedelta(days=1)
    changes = ProductChange.objects.filter(seen_at__gte=since, changes__has_key="price")
    return Overview(
        tasks=of_tasks(CrawlTask.objects.all()),
        tasks_last_day=of_tasks(CrawlTask.objects.filter(created_at__gte=since)),
        domains=Domain.objects.aggregate(total=Count("pk"), active=Count("pk", filter=Q(is_active=True))),
        proxies={"total": Proxy.objects.count(), "usable": Proxy.objects.usable().count()},
        products={"total": Product.objects.count(), "price_changes_last_day": changes.count()},
    )


def queues() -> list[QueueState]:
    """Tasks wait in the database. The broker carries only the word to start a batch."""
    is_due = Q(scheduled_at__lte=timezone.now())
    urgent = CrawlTask.objects.filter(priority__lte=LAST_URGENT_PRIORITY)
    others = CrawlTask.objects.filter(priority__gt=LAST_URGENT_PRIORITY)
    return [
        QueueState(
            name=queue.value,
            in_progress=tasks.filter(batch__isnull=False, status__in=held).count(),
            batches=list(Batch.objects.filter(queue=queue).order_by("name").values_list("name", flat=True)),
            **tasks.filter(status=waiting).aggregate(
                due=Count("pk", filter=is_due),
                scheduled=Count("pk", filter=~is_due),
                oldest_due_at=Min("scheduled_at", filter=is_due),
            ),
        )
        for queue, tasks, waiting, held in (
            (Queue.PRIORITY, urgent, Status.PENDING, FETCH_HELD),
            (Queue.CRAWL, others, Status.PENDING, FETCH_HELD),
            (Queue.PARSE, CrawlTask.objects.all(), Status.DOWNLOADED, PARSE_HELD),
        )
    ]
