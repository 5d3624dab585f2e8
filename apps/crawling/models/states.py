"""A crawl task's states, and the one table of the moves between them. A trigger holds every write to it."""

from django.db import models


class Status(models.TextChoices):
    PENDING = "pending"
    QUEUED = "queued"
    CRAWLING = "crawling"
    DOWNLOADED = "downloaded"
    QUEUED_PARSE = "queued_parse", "Queued for parsing"
    PARSING = "parsing"
    COMPLETED = "completed"
    FAILED = "failed"
    PAUSED = "paused"
    CANCELLED = "cancelled"


# A restart leads from anywhere to PENDING, and a new parse of the stored page to DOWNLOADED.
TRANSITIONS = {
    Status.PENDING: [Status.QUEUED, Status.PAUSED, Status.CANCELLED],
    Status.QUEUED: [Status.CRAWLING, Status.PENDING, Status.PAUSED, Status.CANCELLED],
    Status.CRAWLING: [Status.DOWNLOADED, Status.FAILED, Status.PENDING, Status.PAUSED, Status.CANCELLED],
    Status.DOWNLOADED: [Status.QUEUED_PARSE, Status.PENDING, Status.PAUSED, Status.CANCELLED],
    Status.QUEUED_PARSE: [Status.PARSING, Status.DOWNLOADED, Status.PENDING, Status.PAUSED, Status.CANCELLED],
    Status.PARSING: [
        *(Status.COMPLETED, Status.FAILED, Status.DOWNLOADED),
        *(Status.PENDING, Status.PAUSED, Status.CANCELLED),
    ],
    Status.COMPLETED: [Status.PENDING, Status.DOWNLOADED, Status.CANCELLED],
    Status.FAILED: [Status.PENDING, Status.DOWNLOADED, Status.CANCELLED],
    Status.PAUSED: [Status.PENDING, Status.DOWNLOADED, Status.CANCELLED],
    Status.CANCELLED: [Status.PENDING, Status.DOWNLOADED],
}
FINISHED = [Status.COMPLETED, Status.FAILED, Status.CANCELLED]
FETCH_HELD = [Status.QUEUED, Status.CRAWLING]
PARSE_HELD = [Status.QUEUED_PARSE, Status.PARSING]


def sources(target: Status) -> list[Status]:
    return [status for status, targets in TRANSITIONS.items() if target in targets]
