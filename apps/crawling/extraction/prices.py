"""Amounts of money, as people and as programs write them."""

import re
import unicodedata
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from price_parser.parser import parse_number

from apps.crawling.extraction.currencies import NO_DECIMALS, SIGN, THREE_DECIMALS, read_currency
from apps.crawling.extraction.values import tidy

# What numeric(18, 4) holds.
_CEILING = Decimal(10**14)
_STEP = Decimal("0.0001")

_NUMBER = r"""
    (?: \d{1,3}(?P<group>[ .,'’])\d{3}(?:(?P=group)\d{3})*(?!\d)
      | \d{1,2}(?:,\d\d)+,\d{3}(?!\d)
      | \d++
      | (?<![\w.,])(?=\.\d\d(?!\d))
    )(?:[.,]\d++)?"""
_AMOUNT = re.compile(
    rf"""(?:(?P<before>{SIGN})(?:(?<=\w)\.)?[ ]?)?
    (?<!\d)(?P<number>{_NUMBER})(?:[.,][-–—]{{1,2}})?
    (?(before)|(?:
        €(?P<cents>\d\d)(?![\d.,])
        | (?:(?<=[.,]\d\d)|(?![ ]{SIGN}\d))  # In "MP3 $9" the sign is the next number's.
          [ ]?(?P<after>{SIGN})
    )?)""",
    re.X,
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,4})?", re.A)
_THREE_PLACES = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_SEPARATORS = str.maketrans({"٫": ".", "٬": ",", "，": ",", "．": "."})


class Amount(NamedTuple):
    value: Decimal
    sign: str  # As printed; empty for a bare number.
    start: int
    end: int


def find_amounts(text: str, currency: str | None = None) -> Iterator[Amount]:
    """Every number in tidy text that may be a price. `currency` settles whether 1.250 has three decimals."""
    text = text.translate(_SEPARATORS)
    for match in _AMOUNT.finditer(text):
        sign = match["before"] or match["after"] or ("€" if match["cents"] else "")
        digits = "".join(str(unicodedata.decimal(c, c)) for c in match["number"] if c not in " '’")
        if len(digits) > 30 or text[match.end() :].lstrip().startswith("%"):
            continue
        last = re.search(r"([.,])\d{3}$", digits)
        has_three_places = (
            last
            and digits.count(last[1]) == 1
            and (
                digits.startswith("0")
                or match["group"] != last[1]
                or (read_currency(sign) or currency) in THREE_DECIMALS
            )
        )
        value = parse_number(digits, last[1] if last and has_three_places else None)
        if value is not None and match["cents"]:
            value += Decimal(match["cents"]).scaleb(-2)
        if price := _fitting(value):
            yield Amount(price, sign, *match.span())


def read_shown(text: str | None, currency: str | None = None) -> Amount | None:
    """The price in a text written for people: the first number with a currency, else the first."""
    amounts = list(find_amounts(tidy((text or "")[:300]), currency))
    return min(amounts, key=lambda amount: not amount.sign, default=None)


def read_stated(text: str | None, currency: str | None = None) -> Decimal | None:
    """The price in a text written for programs, where a point is decimal; many shops ignore that."""
    text = (text or "").strip()
    is_grouped = currency in NO_DECIMALS and _THREE_PLACES.fullmatch(text)
    if _PLAIN.fullmatch(text) and not is_grouped:
        return _fitting(Decimal(text)) if len(text) <= 60 else None
    amount = read_shown(text, currency)
    return amount.value if amount else None


def spellings(price: Decimal) -> list[tuple[str, str]]:
    """How a page may print a price: from its last group of digits on, and the digits before that."""
    whole, _, fraction = f"{price:f}".partition(".")
    endings = [f".{fraction}", f",{fraction}"] if fraction.strip("0") else [""]
    return [(whole[-3:] + ending, whole[:-3]) for ending in endings]


def _fitting(value: Decimal | None) -> Decimal | None:
    """Zero is how templates say that there is no price."""
    if value is None or not 0 < value < _CEILING:
        return None
    rounded = value.quantize(_STEP)
    if not 0 < rounded < _CEILING:
        return None
    places = len(f"{rounded:f}".partition(".")[2].rstrip("0"))
    return round(rounded, max(places, 2) if "." in f"{value:f}" else 0)
