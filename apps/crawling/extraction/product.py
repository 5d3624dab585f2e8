"""What is read from a page."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any, Literal

Availability = Literal["in_stock", "out_of_stock", "preorder", "unknown"]

MAX_LENGTHS = {"name": 500, "sku": 100, "gtin": 14, "brand": 200, "image": 2000, "description": 5000}


@dataclass(frozen=True, slots=True)
class Product:
    name: str | None = None
    price: Decimal | None = None
    currency: str | None = None
    sku: str | None = None
    gtin: str | None = None
    brand: str | None = None
    availability: Availability = "unknown"
    image: str | None = None
    description: str | None = None


FIELDS = tuple(field.name for field in fields(Product))


def merge(readings: Iterable[Product]) -> Product:
    """Each field from the first reading that has it. A price never takes the currency of another amount."""
    found: dict[str, Any] = {}
    for reading in readings:
        for field in FIELDS:
            value = getattr(reading, field)
            if value is None or value == "unknown":
                continue
            if field != "currency" or reading.price in (None, found.get("price")):
                found.setdefault(field, value)
    return Product(**found)
