"""A worker's claim on tasks and domains: renewed while it lives, and taken back when it does not."""

import mmap
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.db.models.functions import Now
from django.utils import timezone

from apps.core import heartbeats
from apps.core.db import single_flight
from apps.crawling.fetching.errors import Remedy, TaskError
from apps.crawling.models import Batch, CrawlTask, Domain, Queue, Status, TaskQuerySet
from apps.crawling.running import endings

TERM = timedelta(seconds=15)
RENEW_EVERY = 2

# Shared across the fork: Celery tells only its main process to stop, which then waits for the batches.
_stopping = mmap.mmap(-1, 1)


def stop_all() -> None:
    _stopping[0] = 1


class Claim:
    def __init__(self, batch: Batch) -> None:
        self.id = batch.pk
        self._renewed_at = time.monotonic()
        self._is_lost = False

    def holds(self) -> bool:
        """Whether to go on working. Call it often, because it renews the claim."""
        if time.monotonic() - self._renewed_at >= RENEW_EVERY:
            self._renewed_at = time.monotonic()
            self._is_lost = not Batch.objects.filter(pk=self.id).update(expires_at=Now() + TERM)
        return not (self._is_lost or _stopping[0])

    @property
    def tasks(self) -> TaskQuerySet:
        """Not those that staff or the sweeper have taken away."""
        return CrawlTask.objects.filter(batch=self.id)

    @property
    def domains(self) -> QuerySet[Domain]:
        return Domain.objects.filter(batch=self.id)


@contextmanager
def place(queue: Queue, places: int = 1) -> Iterator[Claim | None]:
    """One of this machine's places for a queue, if any is free. So batches never fill the worker."""
    for number in range(1, places + 1):
        name = f"{queue} {number} on {heartbeats.node()}"
        with single_flight(name) as is_ours:
            if not is_ours:
                continue
            # Whoever had this place is dead, or we could not have it.
            if Batch.objects.filter(name=name).delete()[0]:
                take_back_abandoned()
            claim = Claim(Batch.objects.create(name=name, queue=queue, expires_at=Now() + TERM))
            is_orderly = False
            try:
                yield claim
                is_orderly = True
            finally:
                _take_back(claim.id, is_orderly=is_orderly)
                Batch.objects.filter(pk=claim.id).delete()
            return
    yield None


def take_back_abandoned() -> None:
    Batch.objects.filter(expires_at__lt=Now()).delete()
    holders = {
        batch_id
        for model in (CrawlTask, Domain)
        for batch_id in model._default_manager.exclude(batch=None).values_list("batch", flat=True).distinct()
    }
    # Read second, so that a batch which has only just begun is not taken for a dead one.
    for batch_id in holders - set(Batch.objects.values_list("pk", flat=True)):
        _take_back(batch_id, is_orderly=False)


def _take_back(batch_id: int, *, is_orderly: bool) -> None:
    # Counted, so that a page which kills its worker cannot do so for ever.
    lost = TaskError("The worker stopped in the middle of this task", Remedy.TRY_AGAIN, after=0)
    with transaction.atomic():
        tasks = list(CrawlTask.objects.filter(batch=batch_id).locked())
        for task in tasks:
            was_begun = task.status in {Status.CRAWLING, Status.PARSING}
            endings.miss(task, lost if was_begun and not is_orderly else TaskError("", Remedy.WAIT))
        endings.save(tasks)
    # It may have sent a request that it had no time to note.
    Domain.objects.filter(batch=batch_id).update(batch=None, last_request_at=timezone.now())
