"""Starting a batch now, rather than at the next sweep."""

from apps.core.scheduling import nudge
from apps.crawling.models import Queue
from apps.crawling.models.task import LAST_URGENT_PRIORITY


def crawl(queue: Queue = Queue.CRAWL) -> None:
    nudge("crawling.crawl", queue.value, queue=queue.value)


def crawl_at(priority: int) -> None:
    crawl(Queue.PRIORITY if priority <= LAST_URGENT_PRIORITY else Queue.CRAWL)


def parse() -> None:
    nudge("crawling.parse", queue=Queue.CRAWL.value)
