"""What a domain's webhook is told. The outbox signs and retries, and commits with the event itself."""

from collections.abc import Mapping, Sequence
from typing import Any

from apps.core import outbox
from apps.crawling.models import Availability, CrawlTask, Domain, Product
from apps.crawling.models.product import price_text

UNAVAILABLE = {Availability.OUT_OF_STOCK, Availability.PREORDER}


def announce_failures(tasks: Sequence[CrawlTask]) -> None:
    listening = Domain.objects.exclude(webhook_url="").in_bulk({task.domain_id for task in tasks})
    for task in tasks:
        if domain := listening.get(task.domain_id):
            names = ("url", "error_message", "http_status_code", "retry_count", "next_crawl_at")
            _send(domain, "task.failed", {"task_id": task.pk} | {name: getattr(task, name) for name in names})


def announce_changes(domain: Domain, product: Product, before: Mapping[str, Any]) -> None:
    """`before` has the old value of each field that has changed."""
    if not domain.webhook_url:
        return
    data = {
        "product_id": product.pk,
        "url": product.url,
        "name": product.name or None,
        "price": price_text(product.price),
        "currency": product.currency or None,
        "availability": product.availability,
    }
    if product.price is not None and before.keys() & {"price", "currency"}:
        old = {
            "old_price": price_text(before.get("price", product.price)),
            "old_currency": before.get("currency", product.currency) or None,
        }
        _send(domain, "product.price_changed", data | old)
    if product.availability == Availability.IN_STOCK and before.get("availability") in UNAVAILABLE:
        _send(domain, "product.restocked", data | {"old_availability": before["availability"]})


def _send(domain: Domain, event: str, data: dict[str, Any]) -> None:
    outbox.send_webhook(
        domain.webhook_url, domain.webhook_secret, event, {"domain": domain.domain_name} | data
    )
