"""Starting a batch now, rather than at the next sweep."""

from apps.core.scheduling import nudge
from apps.crawling.models import Queue
from apps.crawling.models.task import LAST_URGENT_PRIORITY


def crawl(queue: Queue = Queue.CRAWL) -> None:
    nudge("crawling.crawl", queue.value, queue=queue.value)


def crawl_at(priority: int) -> None:
    crawl(Queue.PRIORITY if priority <= LAST_URGENT_PRIORITY else Queue.CRAWL)


def parse(node: str = "") -> None:
    """On the machine that has the pages, or on any if `node` is empty."""
    nudge("crawling.parse", queue=parse_queue(node) if node else Queue.CRAWL.value)


def parse_queue(node: str) -> str:
    return f"{Queue.PARSE}.{node}"
