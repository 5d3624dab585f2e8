from decimal import Decimal

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from apps.crawling.extraction.currencies import read_currency
from apps.crawling.extraction.prices import read_shown, read_stated

STYLES = [
    (",", "."),
    (".", ","),
    (" ", ","),
    ("\xa0", ","),
    ("\u202f", ","),
    ("'", "."),
    ("", "."),
    ("", ","),
]
LAYOUTS = ["${}", "{} €", "{}€", "EUR {}", "{} zł", "Price: £{} each", "R$ {}", "{} руб.", "2 for CHF {}"]


@seed(1)
@settings(max_examples=500, deadline=None, database=None)
@given(st.integers(1, 10**11), st.sampled_from(STYLES), st.sampled_from(LAYOUTS), st.booleans())
def test_a_price_is_read_back_however_it_is_printed(number, style, layout, has_cents):
    price = Decimal(number).scaleb(-2 * has_cents)
    printed = f"{price:,f}".translate({ord(","): style[0], ord("."): style[1]})
    assert read_shown(layout.format(printed)).value == price


@seed(2)
@settings(max_examples=500, deadline=None, database=None)
@given(st.text("0123456789.,' -+eE€$%٣５\0", max_size=40) | st.text(max_size=20))
def test_any_text_gives_no_price_or_one_that_fits_the_column(text):
    shown = read_shown(text)
    for price in (read_stated(text), shown and shown.value):
        assert price is None or (0 < price < 10**14 and -4 <= price.as_tuple().exponent <= 0)


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("1.299,00 €", "1299.00"),
        ("1 770", "1770"),
        ("₹1,23,456.50", "123456.50"),
        ("1.299,- kr", "1299"),
        ("35€99", "35.99"),
        ("$.99", "0.99"),
        ("KD 12.750", "12.75"),
        ("0,125 €", "0.125"),
        ("Rs. 499", "499"),
        ("-20% 40,00 €", "40.00"),
        ("MP3 $9.49", "9.49"),
        ("71,91 €79,90 €", "71.91"),
        ("١٢٣٫٥٠ ر.س", "123.50"),
        ("１，９８０円", "1980"),
    ],
)
def test_shown_prices(text, price):
    assert str(read_shown(text).value) == price


@pytest.mark.parametrize(
    ("text", "currency", "price"),
    [
        ("2879.2", "EUR", "2879.20"),
        ("19.990", "USD", "19.99"),
        ("19.990", "CLP", "19990"),
        ("19.989999999999998", "USD", "19.99"),
        ("1,299.00", "USD", "1299.00"),
        ("1.5e3", "USD", "1500"),
    ],
)
def test_stated_prices(text, currency, price):
    assert str(read_stated(text, currency)) == price


@pytest.mark.parametrize("text", ["", "0", "0.00", "-5", "NaN", "1e9999", "9" * 5000, "99999999999999.99999"])
def test_what_is_no_price(text):
    assert read_stated(text) is None


@pytest.mark.parametrize(
    ("sign", "regions", "code"),
    [
        ("eur", [], "EUR"),
        ("$", ["com"], "USD"),
        ("$", ["ca"], "CAD"),
        ("US $", ["ca"], "USD"),
        ("NZD$", [], "NZD"),
        ("kr", ["com", "lang-da"], "DKK"),
        ("kr", ["com"], None),
        ("¥", ["cn"], "CNY"),
        ("R", [], "ZAR"),
        ("RUR", [], "RUB"),
        ("ABC", [], None),
    ],
)
def test_signs_become_iso_codes(sign, regions, code):
    assert read_currency(sign, regions) == code
