"""Small made-up pages."""

import json

from apps.crawling.extraction import extract

URL = "https://shop.example/kettles/steel-kettle"


def page(body="", head="", lang="en"):
    return (
        f'<html lang="{lang}"><head><title>Steel Kettle | Shop</title>{head}</head>'
        f"<body><main><h1>Steel Kettle</h1>{body}</main></body></html>"
    )


def script(data):
    return (
        f'<script type="application/ld+json">{data if isinstance(data, str) else json.dumps(data)}</script>'
    )


def offer(price="24.90", stock="InStock", **more):
    availability = f"https://schema.org/{stock}"
    return {"@type": "Offer", "price": price, "priceCurrency": "EUR", "availability": availability, **more}


def kettle(**more):
    return {"@type": "Product", "name": "Steel Kettle", "sku": "K-100", "offers": offer(), **more}


def read(body="", head="", url=URL, lang="en", **options):
    return extract(page(body, head, lang), url, **options)


def sale(product):
    return product.price and str(product.price), product.currency
