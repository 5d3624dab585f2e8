"""Keeping each URL's product, and the history of its changes."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from django.db.models import Q, QuerySet

from apps.core.db import update_rows
from apps.crawling import extraction, webhooks
from apps.crawling.models import CrawlTask, Domain, Product, ProductChange
from apps.crawling.models.product import PRICE_PLACES, price_text

MAX_SEARCH_WORDS = 10


@dataclass(frozen=True, slots=True)
class Sighting:
    task: CrawlTask
    domain: Domain
    found: extraction.Product

    @property
    def values(self) -> dict[str, Any]:
        """As the columns hold them, so that equal values compare equal."""
        price = None if self.found.price is None else round(self.found.price, PRICE_PLACES)
        return {name: getattr(self.found, name) or "" for name in extraction.FIELDS} | {"price": price}


def record(sightings: Sequence[Sighting]) -> None:
    """Call it with the tasks locked. A URL has one live task, so nobody else writes its product."""
    stored = Product.objects.filter(url_hash__in=[sighting.task.url_hash for sighting in sightings])
    known = {product.url_hash: product for product in stored.select_for_update(no_key=True).order_by("pk")}
    new, changed, unchanged, history = [], [], [], []
    for sighting in sightings:
        task, values = sighting.task, sighting.values
        seen_at = task.fetched_at or task.updated_at
        values |= {"domain_id": task.domain_id, "last_seen_at": seen_at, "changed_at": seen_at}
        if (product := known.get(task.url_hash)) is None:
            product = Product(url=task.url, url_hash=task.url_hash, first_seen_at=seen_at, **values)
            new.append(product)
            history.append(_change(product, task, {}))
        elif seen_at < product.last_seen_at:
            continue  # An older page was parsed again.
        elif before := _differences(product, values):
            vars(product).update(values)
            changed.append({"id": product.pk} | values)
            history.append(_change(product, task, before))
            webhooks.announce_changes(sighting.domain, product, before)
        else:
            unchanged.append({"id": product.pk, "domain_id": task.domain_id, "last_seen_at": seen_at})
    Product.objects.bulk_create(new)
    update_rows(Product, changed)
    update_rows(Product, unchanged)
    ProductChange.objects.bulk_create(history)


def _differences(product: Product, values: dict[str, Any]) -> dict[str, Any]:
    return {name: old for name in extraction.FIELDS if (old := getattr(product, name)) != values[name]}


def _change(product: Product, task: CrawlTask, before: dict[str, Any]) -> ProductChange:
    return ProductChange(
        product=product,
        task_id=task.pk,
        seen_at=product.last_seen_at,
        price=product.price,
        currency=product.currency,
        availability=product.availability,
        changes={
            name: {"old": plain(old), "new": plain(getattr(product, name))} for name, old in before.items()
        },
    )


def plain(value: Any) -> Any:
    """A field as JSON gives it: a price as text, and null for what the page lacks."""
    return price_text(value) if isinstance(value, Decimal) else value or None


def search(products: QuerySet[Product], text: str) -> QuerySet[Product]:
    """Each word must be in the name or brand, be the SKU or GTIN, or be the start of the URL."""
    for word in text.replace("\0", "").split()[:MAX_SEARCH_WORDS]:
        is_in_text = Q(name__icontains=word) | Q(brand__icontains=word)
        is_in_url = Q(url__startswith=word) if "://" in word else Q()
        products = products.filter(is_in_text | is_in_url | Q(sku__iexact=word) | Q(gtin=word))
    return products
