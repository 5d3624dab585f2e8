"""What a parser reads for a batch. It is stored with the task's end, so a killed worker loses none of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import msgspec

from apps.core.db import lock_until_commit, update_rows
from apps.core.errors import BadInput
from apps.crawling import pages, url_lists
from apps.crawling.addresses import is_home_page, page_key
from apps.crawling.discovery.addresses import Scope, last_segment
from apps.crawling.discovery.links import Part, Role, read_links
from apps.crawling.extraction import Product as Found
from apps.crawling.fetching.errors import Remedy, TaskError
from apps.crawling.history import absences
from apps.crawling.history.sightings import NextLook, Sighting, Verdict
from apps.crawling.models import CrawlTask, Link, LinkState, Product, TaskKind
from apps.crawling.sitemaps import Entry

NAMESAKES = 5000
DOUBTFUL = 0.5
# To the product, and perhaps to the basket.
LINKS_IN_A_CARD = 2


@dataclass
class Findings:
    entries: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    links: dict[str, Part] = field(default_factory=dict)
    canonical_url: str = ""
    is_product: bool = False
    is_duplicate: bool = False
    was_stored: bool = False
    """As a product, before this run: a home page is read again for its links."""

    def dump(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def load(cls, text: str) -> "Findings":
        return msgspec.json.decode(text, type=cls) if text else cls()


def of_sitemap(task: CrawlTask) -> Findings:
    try:
        found = url_lists.read_list(pages.body_of(task))
    except BadInput as error:
        raise TaskError(str(error), Remedy.GIVE_UP) from None
    return Findings(found.entries, found.notes)


def of_page(task: CrawlTask, found: Found) -> tuple[Found, Findings]:
    """A listing that is down to one card can pass for that card's product, and is told apart here."""
    url, html = task.final_url or task.url.partition("#")[0], pages.text_of(task)
    if found.page_type == "product" and found.confidence < DOUBTFUL and not (found.sku or found.gtin):
        cards = [part for part in read_links(html, url).values() if part.role is Role.CARD]
        if 0 < len(cards) <= LINKS_IN_A_CARD:
            found = Found(page_type="listing", confidence=DOUBTFUL, canonical_url=found.canonical_url)
    links = read_links(html, url, shows_product=found.page_type == "product")
    return found, Findings(links=links, canonical_url=found.canonical_url or "")


def settle(sightings: Sequence[Sighting], read: Mapping[int, Findings]) -> dict[int, Verdict]:
    """Returns the verdicts of those that are no new product, and so stay out of the history.

    Call it with the tasks locked.
    """
    ours = [sighting for sighting in sightings if sighting.task.pk in read]
    if not ours:
        return {}
    verdicts = {it.task.pk: verdict for it in ours if (verdict := _pass_over(it))}
    shown = [it for it in ours if it.task.pk not in verdicts]
    known = Product.objects.filter(url_hash__in=[it.task.url_hash for it in shown])
    stored_hashes = set(known.values_list("url_hash", flat=True))
    for task in (sighting.task for sighting in shown):
        read[task.pk].is_product, read[task.pk].was_stored = True, task.url_hash in stored_hashes
    products = [it for it in shown if it.task.url_hash not in stored_hashes]
    for task_id, url in _duplicates(products).items():
        verdicts[task_id] = Verdict(next_look=NextLook.NEVER, note=f"The same product as {url}")
    for task in (sighting.task for sighting in products):
        read[task.pk].is_duplicate = task.pk in verdicts
        task.is_recurring = task.pk not in verdicts
    CrawlTask.objects.filter(pk__in=[it.task.pk for it in products if it.task.is_recurring]).update(
        is_recurring=True
    )
    links = Link.objects.filter(
        task_batch__in={it.task.task_batch_id for it in ours},
        state=LinkState.QUEUED,
        task_id__in=[it.task.pk for it in ours],
    )
    link_ids = dict(links.values_list("task_id", "pk"))
    stored = (it.task.pk for it in ours if it.task.pk in link_ids)
    update_rows(Link, [{"id": link_ids[pk], "findings": read[pk].dump()} for pk in stored])
    return verdicts


def _pass_over(sighting: Sighting) -> Verdict | None:
    if sighting.task.kind == TaskKind.SITEMAP:
        return Verdict()
    if not sighting.has_product:
        is_a_wall = sighting.notice.is_for_now and not sighting.notice.leads_on
        return absences.of_new_url(sighting) if is_a_wall else Verdict()
    scope = Scope.read(sighting.domain.include_patterns, sighting.domain.exclude_patterns)
    if scope.excludes(sighting.url) or not (
        scope.may_be_product(sighting.url) or scope.may_be_product(sighting.task.url)
    ):
        return Verdict(note="A product outside the domain's patterns")
    return None


class Copy(NamedTuple):
    """One address of a product. The fields are `Product` columns of the same names."""

    url: str
    final_url: str
    canonical_url: str
    price: Decimal | None
    currency: str

    @property
    def own_page(self) -> tuple[str, str, str]:
        has_canonical = self.canonical_url and not is_home_page(self.canonical_url)
        return page_key(self.canonical_url if has_canonical else self.final_url or self.url)

    def is_same_as(self, other: "Copy") -> bool:
        """Given the same name and codes. A script's name, such as `product.php`, names no product."""
        if self.own_page == other.own_page:
            return True
        segment = last_segment(self.url)
        is_named_alike = segment == last_segment(other.url) and not segment.endswith(
            (".php", ".asp", ".aspx")
        )
        return (
            bool(segment) and is_named_alike and (self.price, self.currency) == (other.price, other.currency)
        )


def _duplicates(sightings: Sequence[Sighting]) -> dict[int, str]:
    """By task id, the other URL under which its product is known. Shops give one for each category."""
    identity = ("name", "sku", "gtin")
    if not (named := [it for it in sightings if it.values["name"]]):
        return {}
    lock_until_commit("new products")
    namesakes = Product.objects.exclude(name="").filter(
        domain__in={it.domain.pk for it in named},
        name__in={it.values["name"] for it in named},
        sku__in={it.values["sku"] for it in named},
        gone_reason="",
    )
    copies: dict[tuple[object, ...], list[Copy]] = defaultdict(list)
    for row in namesakes.values_list("domain", *identity, *Copy._fields)[:NAMESAKES]:
        copies[row[:4]].append(Copy(*row[4:]))
    found = {}
    for it in named:
        known = copies[(it.domain.pk, *(it.values[name] for name in identity))]
        offer = (it.values["price"], it.values["currency"])
        copy = Copy(it.task.url, it.task.final_url, it.evidence["canonical_url"], *offer)
        if same := next((other for other in known if other.url != copy.url and copy.is_same_as(other)), None):
            found[it.task.pk] = same.url
        else:
            known.append(copy)
    return found
