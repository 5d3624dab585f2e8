"""Fetching sources on their schedules. A download that fails or lists nothing changes no proxy."""

from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from apps.core.errors import Refusal
from apps.core.scheduling import next_run, nudge
from apps.proxies import importing
from apps.proxies.models import Source

# When a source is tried again if the worker that claimed it dies.
CLAIM = timedelta(minutes=5)


def request_fetch(sources: QuerySet[Source]) -> int:
    """Queue a fetch of each, whether or not it is active."""
    chosen = list(sources.values_list("pk", flat=True))
    Source.objects.filter(pk__in=chosen).update(is_requested=True, next_run_at=timezone.now())
    wake_fetcher()
    return len(chosen)


def wake_fetcher() -> None:
    nudge("proxies.fetch_due_sources")


@transaction.atomic
def claim_due() -> Source | None:
    now = timezone.now()
    due = Source.objects.filter(next_run_at__lte=now).exclude(is_active=False, is_requested=False)
    if source := due.select_for_update(skip_locked=True, no_key=True).order_by("next_run_at").first():
        source.next_run_at = now + CLAIM
        Source.objects.filter(pk=source.pk).update(next_run_at=source.next_run_at)
    return source


def fetch(source: Source) -> None:
    row = Source.objects.filter(pk=source.pk)
    try:
        listed = importing.read_submitted(
            url=source.url, protocol=source.default_protocol, parser=source.parser_name
        )
    except Refusal as error:
        _finish(source, last_error=str(error))
        return
    with transaction.atomic():
        if row.select_for_update(no_key=True).first():
            imported = importing.add(listed, source=source)
            counts = {
                "last_found": imported.found,
                "last_added": imported.added,
                "last_skipped": imported.skipped,
            }
            _finish(source, last_error="", last_scraped_at=timezone.now(), **counts)


def _finish(claimed: Source, **result: object) -> None:
    now, row = timezone.now(), Source.objects.filter(pk=claimed.pk)
    row.update(last_attempt_at=now, **result)
    # A fetch that staff asked for during this one, perhaps after mending the URL, is still to come.
    settled = row.exclude(is_requested=True, next_run_at__lt=claimed.next_run_at)
    if source := settled.first():
        settled.update(next_run_at=next_run(source.cron_schedule, now), is_requested=False)
