# mypy: ignore-errors
"""Scrapy doing the crawler's job: fetch through rotating proxies, keep the page gzipped, keep the product.

It runs in Scrapy's own environment, and prints the seconds from its first request to its last item.
"""

import gzip
import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import scrapy
from scrapy.crawler import CrawlerProcess


class Products(scrapy.Spider):
    name = "products"

    async def start(self) -> Any:
        self.started = time.perf_counter()
        for url, proxy in zip(self.urls, itertools.cycle(self.proxies)):
            yield scrapy.Request(url, meta={"proxy": proxy})

    def parse(self, response: Any) -> Any:
        page = Path(self.folder) / f"{response.url.rpartition('/')[2]}.gz"
        page.write_bytes(gzip.compress(response.body, 1))
        product = json.loads(response.css('script[type="application/ld+json"]::text').get())
        yield {"url": response.url, "name": product["name"], "sku": product["sku"], **product["offers"]}

    def closed(self, reason: str) -> None:
        print(time.perf_counter() - self.started)


job = json.load(sys.stdin)
concurrency = job.pop("concurrency")
process = CrawlerProcess(
    {
        "CONCURRENT_REQUESTS": concurrency,
        "CONCURRENT_REQUESTS_PER_DOMAIN": concurrency,
        "DOWNLOAD_DELAY": 0,
        "COOKIES_ENABLED": False,
        "TELNETCONSOLE_ENABLED": False,
        "REMOTE_CONTROL_ENABLED": False,
        "LOG_LEVEL": "ERROR",
        "FEEDS": {Path(job["folder"]) / "products.jsonl": {"format": "jsonlines"}},
    }
)
process.crawl(Products, **job)
process.start()
