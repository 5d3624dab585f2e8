"""What is read from a page, and the bounds that every value keeps."""

from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Literal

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
