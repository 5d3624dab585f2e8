"""Applying an operation to a large selection in the worker, batch by batch, so that a crash loses nothing."""

import logging
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from django.apps import apps
from django.db import OperationalError, connection, transaction
from django.db.models import F, QuerySet
from django.utils import timezone
from django.utils.module_loading import import_string

from apps.core.errors import Refusal
from apps.core.models import Job, JobBatch
from apps.core.scheduling import nudge

logger = logging.getLogger(__name__)

BATCH = 2000

# The selection is fixed now, in the database: its filter may stop matching as the work goes on.
QUEUE_BATCHES = """
WITH queued AS (
    INSERT INTO core_jobbatch (job_id, keys)
    SELECT %s, jsonb_agg(key)
    FROM (SELECT key, (row_number() OVER () - 1) / %s AS batch FROM ({selection}) AS chosen (key)) AS numbered
    GROUP BY batch
    RETURNING jsonb_array_length(keys) AS size
)
SELECT coalesce(sum(size), 0) FROM queued
"""


def _stored(arguments: dict[str, Any]) -> dict[str, Any]:
    durations = {name: it.total_seconds() for name, it in arguments.items() if isinstance(it, timedelta)}
    return {
        "plain": {name: it for name, it in arguments.items() if name not in durations},
        "seconds": durations,
    }


def _loaded(stored: dict[str, Any]) -> dict[str, Any]:
    return stored["plain"] | {name: timedelta(seconds=it) for name, it in stored["seconds"].items()}


@transaction.atomic
def start(
    title: str, operation: Callable[..., Any], rows: QuerySet[Any], *, by: Any, **arguments: Any
) -> Job:
    """`operation(rows, **arguments)` is a module-level function, and the arguments are JSON or durations."""
    path = f"{operation.__module__}.{operation.__name__}"
    job = Job.objects.create(
        title=title, model=rows.model._meta.label, operation=path, arguments=_stored(arguments), started_by=by
    )
    selection, parameters = rows.order_by().values("pk").query.sql_with_params()
    with connection.cursor() as cursor:
        cursor.execute(QUEUE_BATCHES.format(selection=selection), [job.pk, BATCH, *parameters])
        job.total = cursor.fetchone()[0]
    job.finished_at = None if job.total else timezone.now()
    job.save()
    nudge("core.run_jobs")
    return job


@transaction.atomic
def run_one_batch() -> bool:
    """Returns whether there was one."""
    batch = JobBatch.objects.select_related("job").select_for_update(skip_locked=True).order_by("pk").first()
    if batch is None:
        return False
    job = batch.job
    try:
        with transaction.atomic():
            rows = apps.get_model(job.model)._default_manager.filter(pk__in=batch.keys)
            import_string(job.operation)(rows, **_loaded(job.arguments))
    except OperationalError:
        raise  # The batch stays, and the next sweep tries it again.
    except Exception as error:
        if not isinstance(error, Refusal):
            logger.exception("Job %s failed", job.pk)
        job.error = str(error) if isinstance(error, Refusal) else "It failed; the log has the cause."
        job.batches.all().delete()
    else:
        job.done = F("done") + len(batch.keys)
        batch.delete()
    job.finished_at = None if job.batches.exists() else timezone.now()
    job.save()
    return True
