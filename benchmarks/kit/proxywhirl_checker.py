# mypy: ignore-errors
"""proxywhirl's validator, in its own environment. Given a test URL, it asks no other."""

import asyncio
import json
import sys

from proxywhirl.fetchers import ProxyValidator


async def count_working(urls: list[str], judge_url: str, concurrency: int) -> int:
    # It makes a TLS context for each proxy, on the loop, so a usual timeout would fail good proxies.
    async with ProxyValidator(timeout=60, test_url=judge_url, concurrency=concurrency) as validator:
        return len(await validator.validate_batch([{"url": url} for url in urls]))


print(asyncio.run(count_working(**json.load(sys.stdin))))
