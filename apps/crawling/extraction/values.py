"""Whatever a page offers for a field, to a bounded value that a database takes, or to None."""

import html
import re

import ada_url

from apps.crawling.extraction.product import MAX_LENGTHS

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1f\x7f\u200b\u200e\u200f\u202a-\u202e\ud800-\udfff\ufeff]")
_ENTITY = re.compile(r"&#?\w{1,30};")
_TAG = re.compile(r"</?(?:p|br|div|span|[uo]l|li|[abiu]|strong|em|h\d|t[rdh]|table|img|font)\b[^<>]*+>", re.I)
_TEMPLATE = re.compile(r"\{\{.{0,80}\}\}|\$\{.{0,80}\}")
_PLACEHOLDERS = frozenset({"", "-", "0", "n/a", "na", "none", "null", "undefined", "unknown", "false"})
_SKU_PREFIX = re.compile(r"^(?:(?:sku|isbn|mpn|upc|ean|id) ?: ?|# ?)", re.I)
_GTIN = re.compile(r"(?<!\d)(?:\d{12,14}|\d{8})(?!\d)", re.A)


def tidy(text: str) -> str:
    return " ".join((text if text.isprintable() else _UNPRINTABLE.sub("", text)).split())


def read_text(text: str | None, field: str) -> str | None:
    """Templates escape structured data once or twice too often, and leave their tags in it."""
    limit = MAX_LENGTHS[field]
    text = (text or "").lstrip()[: limit * 4]
    for _ in range(2):
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    text = tidy(_TAG.sub(" ", text))
    if text.lower() in _PLACEHOLDERS or _TEMPLATE.fullmatch(text):
        return None
    return text[:limit].rstrip()


def read_sku(text: str | None) -> str | None:
    return _SKU_PREFIX.sub("", read_text(text, "sku") or "") or None


def read_gtin(text: str | None) -> str | None:
    """A GTIN-8, -12, -13 or -14 whose check digit is right."""
    match = _GTIN.search(re.sub(r"(?<=\d)[ -](?=\d)", "", (text or "")[:100]))
    if not match or not int(match[0]):
        return None
    total = sum(int(digit) * (3 if place % 2 else 1) for place, digit in enumerate(reversed(match[0])))
    return None if total % 10 else match[0]


def read_image(text: str | None, base: str) -> str | None:
    address = tidy((text or "")[: MAX_LENGTHS["image"] * 2]).replace("&amp;", "&")
    if not address or "{{" in address:
        return None
    try:
        url = ada_url.join_url(base, address) if base else ada_url.normalize_url(address)
    except ValueError:
        return None
    return url if url.startswith(("http://", "https://")) and len(url) <= MAX_LENGTHS["image"] else None
