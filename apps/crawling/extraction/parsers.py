"""The parsers by name, and the choice among them."""

import re
from collections.abc import Mapping
from typing import Protocol

from apps.crawling.extraction import generic, overrides
from apps.crawling.extraction.marketplaces import amazon, ebay, etsy
from apps.crawling.extraction.page import Page
from apps.crawling.extraction.product import Product


class Parser(Protocol):
    def __call__(self, page: Page) -> Product: ...


PARSERS: dict[str, Parser] = {
    "generic": generic.parse,
    "amazon": amazon.parse,
    "ebay": ebay.parse,
    "etsy": etsy.parse,
}

_MARKETPLACE = re.compile(r"(?:^|\.)(amazon|ebay|etsy)\.(?:com|(?:com?\.)?[a-z]{2})\.?$")


def extract(
    html: str, url: str, *, parser: str | None = None, selectors: Mapping[str, str] | None = None
) -> Product:
    """Read a page's product. Only an unknown parser or field, or a bad selector, raises (ValueError)."""
    if parser and parser not in PARSERS:
        raise ValueError(f"There is no parser {parser!r}. Choose from {', '.join(PARSERS)}.")
    page = Page(html, url)
    if not parser:
        marketplace = _MARKETPLACE.search(page.host)
        parser = marketplace[1] if marketplace else "generic"
    product = PARSERS[parser](page)
    return overrides.apply(product, page, selectors) if selectors else product
