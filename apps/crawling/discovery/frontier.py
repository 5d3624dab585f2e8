"""A batch's links in the database, and their tasks. The caller holds the batch's lock."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta

from django.db.models import QuerySet
from django.utils import timezone

from apps.core.db import copy_rows, update_rows
from apps.crawling import runs, wakeups
from apps.crawling.addresses import Address
from apps.crawling.discovery.findings import Findings
from apps.crawling.models import CrawlTask, Link, LinkState, Status, TaskBatch, TaskKind
from apps.crawling.models.states import FINISHED
from apps.crawling.submitting import DUPLICATE, Submitted

SKIPPED_KEPT = 1000
# Ahead of a domain's ordinary tasks, since all else waits for it.
SITEMAP_PRIORITY = 3
COLUMNS = [
    "task_batch_id",
    "key",
    "url",
    "state",
    "pattern",
    "route",
    "depth",
    "line",
    "modified_at",
    "parent_id",
]
TASK_COLUMNS = ["domain", "url", "final_url", "status", "error_message", "retry_count", "http_status_code"]
SCHEDULE = ["priority", "max_retries", "is_recurring", "crawl_frequency"]


@dataclass(frozen=True, slots=True)
class Sent:
    """A link that was given a task. Staff may have deleted that since."""

    link: Link
    task: CrawlTask | None

    @property
    def has_ended(self) -> bool:
        return self.task is None or self.task.status in FINISHED

    @property
    def is_held_up(self) -> bool:
        """It may take minutes, which the others should not wait for."""
        return self.task is not None and (self.task.status == Status.PAUSED or self.task.retry_count > 0)

    @property
    def failure(self) -> str:
        if self.task is None or self.task.status == Status.CANCELLED:
            return "Its task was cancelled"
        return self.task.error_message if self.task.status == Status.FAILED else ""

    @property
    def url(self) -> str:
        """Where its redirects ended."""
        return (self.task.final_url or self.task.url) if self.task else self.link.url


@dataclass(frozen=True, slots=True)
class Request:
    link: Link
    address: Address
    kind: TaskKind
    domain_id: int
    frequency: timedelta
    max_retries: int
    replaces: CrawlTask | None = None
    """The last run of a known product, whose schedule the new run has to carry on."""


def sent(batch: TaskBatch) -> list[Sent]:
    links = list(batch.links.filter(state=LinkState.QUEUED).defer("findings").order_by("pk"))
    tasks = CrawlTask.objects.only(*TASK_COLUMNS).in_bulk([link.task_id for link in links])
    return [Sent(link, tasks.get(link.task_id)) for link in links]


def collect(ended: Sequence[Sent]) -> list[Findings]:
    """Each one's findings, which are handed out only once."""
    rows = _rows(it.link for it in ended)
    texts = dict(rows.values_list("pk", "findings"))
    rows.update(state=LinkState.DONE, findings="")
    return [Findings.load("" if it.failure else texts[it.link.pk]) for it in ended]


def met_before(batch: TaskBatch, keys: Collection[str]) -> dict[str, Link]:
    links = batch.links.filter(key__in=keys).only("task_batch", "key", "state", "pattern")
    return {link.key: link for link in links}


def add(links: Iterable[Link]) -> None:
    copy_rows(Link._meta.db_table, COLUMNS, ([getattr(link, name) for name in COLUMNS] for link in links))


def drop(links: Iterable[Link]) -> None:
    _rows(links).update(state=LinkState.DONE)


def send(batch: TaskBatch, requests: Sequence[Request]) -> list[Request]:
    """Returns those that got no task, because their URLs have an unfinished one."""
    if not requests:
        return []
    new_runs = {it.address.hash: _run(batch, it) for it in requests}
    live = runs.add(list(new_runs.values()))
    started = CrawlTask.objects.filter(url_hash__in=new_runs.keys() - live, is_latest=True)
    task_ids = dict(started.values_list("url_hash", "pk"))
    rows, left_out = [], []
    for request in requests:
        task_id = task_ids.pop(request.address.hash, None)
        state = LinkState.QUEUED if task_id else LinkState.DONE
        rows.append({"id": request.link.pk, "task_id": task_id, "state": state})
        if task_id is None:
            left_out.append(request)
    update_rows(Link, rows)
    wakeups.crawl_at(batch.priority)
    return left_out


def _run(batch: TaskBatch, request: Request) -> runs.NewRun:
    is_sitemap = request.kind is TaskKind.SITEMAP
    run = runs.NewRun(
        domain_id=request.domain_id,
        url=request.address.url,
        url_hash=request.address.hash,
        priority=min(batch.priority, SITEMAP_PRIORITY) if is_sitemap else batch.priority,
        max_retries=request.max_retries,
        is_recurring=False,  # Until it shows a product.
        crawl_frequency=request.frequency,
        scheduled_at=batch.created_at if is_sitemap else timezone.now(),
        created_by=batch.created_by,
        kind=request.kind,
        task_batch_id=batch.pk,
        parent_id=request.link.parent_id,
    )
    if request.replaces:
        return run._replace(**{name: getattr(request.replaces, name) for name in SCHEDULE})
    return run


def tally(
    batch: TaskBatch, result: Submitted, extra: Mapping[str, str] | None = None, *, keep: int = SKIPPED_KEPT
) -> None:
    """Add to the batch's counts and to its list of skipped entries, in which refusals come first."""
    batch.queued += result.queued
    batch.duplicate += result.duplicate
    batch.refused += result.refused
    rows = batch.skipped + [asdict(row) | dict(extra or {}) for row in result.skipped_first(keep)]
    batch.skipped = sorted(rows, key=lambda row: row["code"] == DUPLICATE)[:keep]
    if names := result.new_domains:
        more = f" and {len(names) - 20:,} more" if len(names) > 20 else ""
        batch.note(f"New domains: {', '.join(names[:20])}{more}.")


def _rows(links: Iterable[Link]) -> QuerySet[Link]:
    return Link.objects.filter(pk__in=[link.pk for link in links])
