"""Parsers that know one marketplace's templates, old and new."""

from apps.crawling.extraction.currencies import read_currency
from apps.crawling.extraction.page import Page, text_of
from apps.crawling.extraction.prices import read_shown
from apps.crawling.extraction.product import Product


def price_at(page: Page, *selectors: str) -> Product:
    """The price and currency of the first element that shows both, trying the selectors in order."""
    for selector in selectors:
        for node in page.tree.css(selector)[:10]:
            amount = read_shown(text_of(node))
            if amount and amount.sign:
                return Product(price=amount.value, currency=read_currency(amount.sign, page.regions))
    return Product()
