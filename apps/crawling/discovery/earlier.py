"""What earlier crawls know of a discovery's links, which spares them a request."""

from collections.abc import Sequence
from datetime import datetime, time

from django.utils import timezone

from apps.crawling import runs
from apps.crawling.addresses import Address, twin_hashes
from apps.crawling.models import CrawlTask, Link, Product


class EarlierCrawls:
    def __init__(self, links: Sequence[Link], addresses: dict[int, Address]) -> None:
        self._addresses = addresses
        self._hashes = {it.pk: _spellings(it.url, addresses[it.pk].url) for it in links if it.pk in addresses}
        products = Product.objects.filter(url_hash__in=set().union(*self._hashes.values()))
        columns = ("url", "url_hash", "final_url", "canonical_url", "last_seen_at")
        self._products = {product.url_hash: product for product in products.only(*columns)}
        latest = CrawlTask.objects.filter(
            is_latest=True, url_hash__in=[addresses[pk].hash for pk in self._hashes]
        )
        self._runs = {
            it.url_hash: it for it in latest.only("url_hash", "page_type", "fetched_at", "next_crawl_at")
        }
        self._changed: list[str] = []

    def product_at(self, link: Link) -> Product | None:
        known = self._hashes.get(link.pk, set()) & self._products.keys()
        product = self._products[min(known)] if known else None
        if product and link.modified_at and link.modified_at > product.last_seen_at:
            self._changed.append(product.url_hash)
        return product

    def is_settled(self, link: Link) -> bool:
        """Someone follows it already, or it was no product and its sitemap says that it has not changed."""
        if (run := self._runs.get(self._addresses[link.pk].hash)) is None:
            return False
        if run.page_type == "other":
            return bool(link.modified_at and run.fetched_at and _latest(link.modified_at) < run.fetched_at)
        return run.page_type != "listing" and run.next_crawl_at is not None

    def last_run_of_product(self, link: Link) -> CrawlTask | None:
        url_hash = self._addresses[link.pk].hash
        if url_hash not in self._products:
            return None
        return CrawlTask.objects.filter(url_hash=url_hash, is_latest=True).first()

    def refresh_changed(self) -> None:
        """A `lastmod` after the last look brings a product's next run forward."""
        if self._changed:
            now = timezone.now()
            due_later = CrawlTask.objects.filter(
                url_hash__in=self._changed, is_latest=True, next_crawl_at__gt=now
            )
            runs.lock()
            due_later.change(next_crawl_at=now)


def _latest(modified_at: datetime) -> datetime:
    """A `lastmod` without a time stands for the whole of its day."""
    if modified_at.time() == time.min:
        return datetime.combine(modified_at, time.max, modified_at.tzinfo)
    return modified_at


def _spellings(*urls: str) -> set[str]:
    hashes: set[str] = set()
    for url in set(urls):
        page, sign, query = url.partition("?")
        for spelling in (url, (page[:-1] if page.endswith("/") else f"{page}/") + sign + query):
            if address := parse(spelling):
                hashes.update([address.hash, *twin_hashes(address.url)])
    return hashes


def parse(url: str) -> Address | None:
    try:
        return Address.parse(url)
    except ValueError:
        return None
