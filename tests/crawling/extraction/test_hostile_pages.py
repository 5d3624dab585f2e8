import json
from dataclasses import asdict

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from apps.crawling.extraction import PARSERS, Product, extract, limits
from apps.crawling.extraction.page import Page
from apps.crawling.extraction.product import MAX_LENGTHS
from tests.crawling.extraction.pages import URL, kettle, offer, page, read, sale, script

KEYS = st.sampled_from(
    [
        "@type",
        "@id",
        "@graph",
        "@value",
        "name",
        "offers",
        "price",
        "priceCurrency",
        "priceSpecification",
        "hasVariant",
        "image",
        "url",
        "brand",
        "sku",
        "gtin",
        "availability",
        "itemOffered",
        "description",
    ]
)
SCALARS = st.sampled_from(
    ["Product", "Offer", "#a", "\0\ud800x", "&#99999999999;", "//[", 1e300, 5, True, None]
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5)
)


@seed(3)
@settings(max_examples=200, deadline=None, database=None)
@given(st.dictionaries(KEYS, VALUES, max_size=6), st.integers(0, 300))
def test_any_json_ld_gives_values_that_a_database_takes(data, cut):
    text = json.dumps(kettle() | data)
    for variant in (text, text[:cut] + text[cut + 1 :]):
        for value in asdict(read(script(variant))).values():
            assert b"\0" not in str(value).encode()


def test_long_values_are_cut():
    product = read(
        script(kettle(**dict.fromkeys(("name", "sku", "brand", "description", "image"), "x" * 10**5)))
    )
    for field in ("name", "sku", "brand", "description"):
        assert len(getattr(product, field)) == MAX_LENGTHS[field]
    assert product.image is None


@pytest.mark.parametrize("address", ["javascript:alert(1)", "data:image/png;base64,AAAA", "http://["])
def test_an_image_is_always_a_web_address(address):
    assert read(script(kettle(image=address))).image is None


@pytest.mark.parametrize("junk", ["[" * 100_000, '{"a":' * 50_000, "1" * 3_000_000], ids=len)
def test_a_hostile_block_does_not_cost_the_next_one(junk):
    assert sale(read(script(junk) + script(kettle()))) == ("24.90", "EUR")


def test_json_ld_beyond_the_pages_allowance_is_skipped():
    sound, broken = json.dumps(kettle()), json.dumps(kettle())[:-1]
    assert read(script(broken)).sku == "K-100"
    assert read(script(json.dumps("x" * 1_999_990)) + script(sound)).sku is None
    assert read(script("[" + " " * 200_000 + "x") + script(broken)).sku is None


def test_the_rest_of_a_very_long_page_is_not_read():
    assert extract(" " * limits.MAX_CHARACTERS + page(script(kettle())), URL) == Product()


def test_a_huge_number_is_no_price():
    assert read(script(kettle(offers=offer(10**4000))) + f"<p>${'9' * 100}</p>").price is None


def test_nesting_is_flattened_and_the_text_kept():
    html = page("<div>" * 30_000 + "<p>$24.90</p>")
    assert len(Page(html, URL).tree.tags("div")) <= limits.MAX_DEPTH
    assert sale(extract(html, URL)) == ("24.90", "USD")


def test_unclosed_formatting_is_not_copied_without_end():
    html = "".join(f"<p><b id={number}>x</p>" for number in range(1000))
    assert len(Page(html, URL).tree.tags("b")) < 20_000


def test_surplus_attributes_and_tags_are_dropped():
    attributes = " ".join(f'a{number}=">"' for number in range(20_000))
    tree = Page(f"<p {attributes}>" + "<br>" * 100_000, URL).tree
    assert len(tree.css_first("p").attributes) == limits.MAX_ATTRIBUTES
    assert len(tree.tags("br")) == limits.MAX_TAGS - 1


def test_repeated_body_tags_do_not_pile_up_attributes():
    html = "".join(f"<body a{number}>" for number in range(20_000))
    assert len(Page(html, URL).tree.body.attributes) <= 10


def test_a_large_sound_page_is_left_as_it_is():
    html = page("<div><svg><path/></svg><p>a<!-- <div> --><script>'<div>'</script></div>" * 3000)
    assert limits.bounded(html) == html


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.parametrize("html", ["", "\0\ud800", "<frameset>", '{"price": 5}'], ids=ascii)
def test_what_is_no_page_has_no_product(parser, html):
    assert extract(html, "not a URL", parser=parser) == Product()
