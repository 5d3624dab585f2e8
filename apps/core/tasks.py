import time
from datetime import timedelta

from django.utils import timezone

from apps.core import heartbeats, jobs, outbox
from apps.core.db import delete_in_batches, single_flight
from apps.core.models import Alert, Job, Message, WritePosition
from apps.core.scheduling import periodic


@periodic("core.deliver_messages", seconds=5)
def deliver_messages() -> None:
    """Send the emails and webhooks that are due."""
    # A receiver that hangs must not tie up every worker process.
    with single_flight(f"deliver messages on {heartbeats.node()}") as is_ours:
        stop_at = time.monotonic() + 45
        while is_ours and time.monotonic() < stop_at and outbox.deliver_due():
            pass


@periodic("core.prune_records", days=1)
def prune_records() -> None:
    """Delete the records of messages, jobs and relays' writes after 14 days, and resolved alerts after 90."""
    now = timezone.now()
    delete_in_batches(Message.objects.filter(created_at__lt=now - timedelta(14), next_attempt_at=None))
    delete_in_batches(Job.objects.filter(finished_at__lt=now - timedelta(14)))
    delete_in_batches(WritePosition.objects.filter(updated_at__lt=now - timedelta(14)))
    delete_in_batches(Alert.objects.filter(resolved_at__lt=now - timedelta(90)))


@periodic("core.run_jobs", seconds=10)
def run_jobs() -> None:
    """Work on bulk actions that were too large for a request."""
    with single_flight("run jobs") as is_ours:
        stop_at = time.monotonic() + 45
        while is_ours and time.monotonic() < stop_at and jobs.run_one_batch():
            pass
