"""The parsers by name."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from price_parser import Price
from selectolax.lexbor import LexborHTMLParser

from apps.crawling.extraction.overrides import select
from apps.crawling.extraction.product import MAX_LENGTHS, Product

_STOCK = {"InStock": "in_stock", "OutOfStock": "out_of_stock", "PreOrder": "preorder"}


def _json_ld(tree: LexborHTMLParser) -> dict[str, Any]:
    for script in tree.css('script[type="application/ld+json"]'):
        with suppress(ValueError, LookupError, TypeError, RecursionError):
            item = json.loads(script.text())
            if item["@type"] == "Product":
                offer = item["offers"][0] if isinstance(item["offers"], list) else item["offers"]
                return {**offer, **item, "currency": offer.get("priceCurrency")}
    return {}


PARSERS = dict.fromkeys(("generic", "amazon", "ebay", "etsy"), _json_ld)


def extract(
    html: str, url: str, *, parser: str | None = None, selectors: Mapping[str, str] | None = None
) -> Product:
    tree = LexborHTMLParser(html)
    found = PARSERS[parser or "generic"](tree)
    found |= {field: select(tree, selector) for field, selector in (selectors or {}).items()}
    values: dict[str, Any] = {
        field: found[field].replace("\0", "").strip()[:limit] or None
        for field, limit in (MAX_LENGTHS | {"currency": 3}).items()
        if isinstance(found.get(field), str)
    }
    price = Price.fromstring(str(found.get("price"))[:50]).amount
    values["price"] = price if price and price < 10**14 else None
    values["availability"] = _STOCK.get(str(found.get("availability")).rpartition("/")[2], "unknown")
    return Product(**values)
