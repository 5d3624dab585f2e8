from decimal import Decimal

import pytest

from apps.crawling.extraction import validate_selector
from tests.crawling.extraction.pages import kettle, read, sale, script

BODY = f"""{script(kettle())}
<p id="trade" data-net="1.250" data-code="T-9">Trade: £1,499.00</p><p id="bare">19,5</p><i id="unit">chf</i>
<img id="zoom" src="small.jpg" data-large="/large.jpg"><p id="stock">Épuisé</p><button>Add to cart</button>
<b id="maker" content="Boil">Boil and Sons</b><p id="bar">EAN 4 006381 333931</p>"""


@pytest.mark.parametrize(
    ("field", "selector", "value"),
    [
        ("name", "#missing, #maker::text", "Boil and Sons"),
        ("brand", "#maker", "Boil"),
        ("price", "#trade", Decimal(1499)),
        ("price", "#trade::attr(data-net)", Decimal("1.25")),
        ("sku", "p::attr(data-code)", "T-9"),
        ("gtin", "#bar", "4006381333931"),
        ("availability", "#stock", "out_of_stock"),
        ("availability", "button", "in_stock"),
        ("image", "#zoom", "https://shop.example/kettles/small.jpg"),
        ("image", "#zoom::attr(data-large)", "https://shop.example/large.jpg"),
        ("description", "#stock", "Épuisé"),
        ("price", "#missing", None),
        ("availability", "#missing", "unknown"),
    ],
)
def test_a_selector_decides_its_field(field, selector, value):
    assert getattr(read(BODY, selectors={field: selector}), field) == value


def test_a_selected_price_brings_its_own_currency():
    assert sale(read(BODY, selectors={"price": "#trade"})) == ("1499.00", "GBP")
    assert sale(read(BODY, selectors={"price": "#bare"})) == ("19.50", "EUR")
    assert sale(read(BODY, selectors={"currency": "#unit", "price": "#trade"})) == ("1499.00", "CHF")


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        (" ", "names no element"),
        ("::attr(src)", "names no element"),
        ("p[", "not a valid CSS"),
        ("p\0", "not a valid CSS"),
        ("//div", "XPath"),
        ("p::before", "pseudo-element"),
        ("img::attr()", "pseudo-element"),
        ("p " * 300, "at most 500"),
    ],
)
def test_a_bad_selector_is_refused_with_the_cause(selector, cause):
    with pytest.raises(ValueError, match=cause):
        validate_selector(selector)


def test_an_unknown_field_is_refused():
    with pytest.raises(ValueError, match="no field 'colour'"):
        read(selectors={"colour": "p"})
