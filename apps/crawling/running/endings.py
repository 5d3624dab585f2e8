"""What becomes of a task after a try. Lock the tasks, change each here, then `save` them together."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from django.conf import settings
from django.utils import timezone

from apps.core import heartbeats
from apps.core.db import update_rows
from apps.crawling import webhooks
from apps.crawling.fetching.errors import Remedy, TaskError
from apps.crawling.models import CrawlTask, Status
from apps.crawling.models.states import PARSE_HELD

MAX_SETBACKS = 10
SETBACK_SECONDS = 2
MAX_BACKOFF = 86_400
COLUMNS = [
    *("id", "status", "scheduled_at", "fetched_at", "completed_at", "next_crawl_at"),
    *("retry_count", "setback_count", "error_message"),
    *("final_url", "html_path", "page_node", "content_type"),
    *("http_status_code", "response_time_ms", "proxy_id"),
]


@dataclass(frozen=True, slots=True)
class Download:
    final_url: str
    html_path: str
    content_type: str
    status: int
    elapsed_ms: float
    proxy_id: UUID | None
    at: datetime


def download(task: CrawlTask, page: Download) -> None:
    task.status, task.error_message, task.setback_count = Status.DOWNLOADED, "", 0
    task.final_url = "" if page.final_url == task.url else page.final_url
    task.html_path, task.content_type, task.fetched_at = page.html_path, page.content_type, page.at
    task.http_status_code, task.response_time_ms = page.status, round(page.elapsed_ms)
    task.proxy_id, task.page_node = page.proxy_id, heartbeats.node()


def fetch_again(task: CrawlTask) -> None:
    task.status, task.html_path = Status.PENDING, ""


def complete(task: CrawlTask) -> None:
    task.error_message = ""
    _finish(task, Status.COMPLETED)


def miss(task: CrawlTask, error: TaskError) -> None:
    """Back to the start of its phase, or failed."""
    is_parsing = task.status in PARSE_HELD
    task.status = Status.DOWNLOADED if is_parsing else Status.PENDING
    task.error_message = str(error) or task.error_message
    if not is_parsing and error.remedy is not Remedy.WAIT:
        task.http_status_code, task.proxy_id, task.response_time_ms = error.status, error.proxy_id, None

    wait: float | None
    if error.remedy is Remedy.WAIT:
        wait = None
    elif error.remedy is Remedy.TRY_AGAIN and task.setback_count < MAX_SETBACKS:
        task.setback_count += 1
        wait = SETBACK_SECONDS * task.setback_count
    elif error.remedy is not Remedy.GIVE_UP and task.retry_count < task.max_retries:
        wait = min(settings.CRAWL_RETRY_SECONDS * 2**task.retry_count, MAX_BACKOFF)
        task.retry_count += 1
    else:
        _finish(task, Status.FAILED)
        return
    if (wait := wait if error.after is None else error.after) is not None:
        task.scheduled_at = timezone.now() + timedelta(seconds=wait)


def _finish(task: CrawlTask, status: Status) -> None:
    task.status, task.completed_at = status, timezone.now()
    task.next_crawl_at = task.completed_at + task.crawl_frequency if task.is_recurring else None


def save(tasks: Sequence[CrawlTask]) -> None:
    released = {"batch_id": None, "updated_at": timezone.now()}
    update_rows(CrawlTask, [{name: getattr(task, name) for name in COLUMNS} | released for task in tasks])
    webhooks.announce_failures([task for task in tasks if task.status == Status.FAILED])
