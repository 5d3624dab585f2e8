"""A shop to crawl: product pages, robots.txt and a sitemap, with prices that can be moved."""

import asyncio
import json
import random
import time
from dataclasses import dataclass, replace
from decimal import Decimal
from html import escape

from aiohttp import web
from aiohttp.typedefs import Handler

from .lab import Lab
from .loopback import LOCALHOST

ROBOTS = "User-agent: *\nDisallow: /cart\nDisallow: /private/\n"
BRANDS = ["Alder & Oak", "Brightwell", "Corvid", "Dunmore", "Ember Works"]
MATERIALS = ["Copper", "Walnut", "Linen", "Ceramic", "Steel", "Cork", "Wool"]
THINGS = ["Kettle", "Desk Lamp", "Backpack", "Teapot", "Stool", "Blanket", "Clock", "Planter", "Tray"]
REMARKS = "solid light well made arrived early fits nicely as described sturdy would buy again a little small"

PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{name} | Lab Shop</title>
<script type="application/ld+json">{markup}</script></head>
<body><nav><a href="/">Lab Shop</a> <a href="/cart">Cart</a></nav>
<main><h1>{name}</h1><p class="brand">{brand}</p><p>SKU: <span class="sku">{sku}</span></p>
<p class="price">${price}</p><p class="stock">{stock}</p><button>Add to cart</button></main>
<section class="reviews">{reviews}</section></body></html>
"""


@dataclass(frozen=True, slots=True)
class Item:
    name: str
    brand: str
    sku: str
    price: Decimal
    in_stock: bool = True


@dataclass(frozen=True, slots=True)
class Visit:
    path: str
    at: float
    """By `time.monotonic`."""
    client: str
    """The address that the shop saw: a lab proxy's `exit_ip`."""
    user_agent: str


class LabShop:
    """Products 1 to `products`, at `url_of(number)`. Its attributes can be set from any thread.

    shop = LabShop(lab, products=20)
    shop.change(3, price="17.50", in_stock=False)
    """

    def __init__(
        self,
        lab: Lab,
        products: int = 20,
        *,
        page_bytes: int = 2000,
        tls: bool = False,
        host: str = LOCALHOST,
    ) -> None:
        self.items = {number: _made_up(number) for number in range(1, products + 1)}
        self.robots_txt = ROBOTS
        self.latency = 0.0
        """Seconds before each product page."""
        self.handlers: dict[str, Handler] = {}
        """By path. They answer in place of the shop."""
        self.visits: list[Visit] = []
        self.most_at_once = self._at_once = 0
        self._reviews = _reviews(page_bytes - len(PAGE))
        self.site = lab.site(self._serve, tls, host)
        self.url = self.site.url

    def url_of(self, number: int) -> str:
        return f"{self.url}/products/{number}"

    @property
    def urls(self) -> list[str]:
        return [self.url_of(number) for number in self.items]

    def change(
        self, number: int, *, price: Decimal | str | None = None, in_stock: bool | None = None
    ) -> None:
        item = self.items[number]
        self.items[number] = replace(
            item,
            price=item.price if price is None else Decimal(price),
            in_stock=item.in_stock if in_stock is None else in_stock,
        )

    def page(self, number: int) -> web.Response:
        item = self.items[number]
        offer = {
            "@type": "Offer",
            "price": str(item.price),
            "priceCurrency": "USD",
            "availability": f"https://schema.org/{'InStock' if item.in_stock else 'OutOfStock'}",
        }
        markup = {"@context": "https://schema.org", "@type": "Product", "name": item.name, "sku": item.sku}
        html = PAGE.format(
            markup=json.dumps(markup | {"brand": {"@type": "Brand", "name": item.brand}, "offers": offer}),
            name=escape(item.name),
            brand=escape(item.brand),
            sku=item.sku,
            price=item.price,
            stock="In stock" if item.in_stock else "Out of stock",
            reviews=self._reviews,
        )
        return web.Response(text=html, content_type="text/html")

    async def _serve(self, request: web.Request) -> web.StreamResponse:
        agent = request.headers.get("User-Agent", "")
        self.visits.append(Visit(request.path_qs, time.monotonic(), request.remote or "", agent))
        self._at_once += 1
        self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            return await self.handlers.get(request.path, self._route)(request)
        finally:
            self._at_once -= 1

    async def _route(self, request: web.Request) -> web.StreamResponse:
        match request.path.split("/")[1:]:
            case ["robots.txt"]:
                return web.Response(text=self.robots_txt)
            case ["sitemap.xml"]:
                entries = "".join(f"<url><loc>{url}</loc></url>\n" for url in self.urls)
                sitemap = f'<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">\n{entries}</urlset>'
                return web.Response(text=sitemap, content_type="application/xml")
            case ["products", number] if number.isdecimal() and int(number) in self.items:
                if self.latency:
                    await asyncio.sleep(self.latency)
                return self.page(int(number))
        return web.Response(status=404, text="Not found")


def _made_up(number: int) -> Item:
    name = f"{MATERIALS[number % len(MATERIALS)]} {THINGS[number % len(THINGS)]} No. {number}"
    price = Decimal(9 + number * 37 % 180) + Decimal("0.99")
    return Item(name, BRANDS[number % len(BRANDS)], f"LAB-{number:05}", price)


def _reviews(size: int) -> str:
    """Varied text in many elements, so that a page costs about what a real one does to pack and parse."""
    chance, words, html = random.Random(0), REMARKS.split(), ""
    while len(html) < size:
        remark = " ".join(chance.choices(words, k=chance.randint(8, 30))).capitalize()
        html += (
            f'<article class="review" id="r{chance.getrandbits(48):x}"><header><span class="stars">'
            f'{"★" * chance.randint(3, 5)}</span> <a href="/reviews/{chance.getrandbits(32)}">Permalink</a>'
            f"</header><p>{remark}.</p></article>\n"
        )
    return html
