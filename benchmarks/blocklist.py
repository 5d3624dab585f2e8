"""Importing, publishing, matching and searching the blocklist."""

import random
import re
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from apps.blocklist.replica import Replica
from benchmarks.kit.figures import Cost, Figure, measure_command, verify
from benchmarks.kit.stacks import idle_stack, one
from tests.support.stack import Api, Stack

SMALL, LARGE = 170_000, 1_700_000
WORDS = ["bet", "casino", "poker", "slots", "lotto", "win", "lucky", "spin", "vip", "play", "royal", "88"]
ENDINGS = ["com", "com", "com", "net", "xyz", "co.uk", "com.br", "ru", "io", "vip"]
SEARCHES = {
    "list": "",
    "list, page 100": "p=100",
    "list, newest first": "o=-8",
    "list of a category that has no entries": "category=none",
    "search for a common word": "q=casino",
    "search for one name": "q={name}",
    "search that finds nothing": "q=nothing-like-it",
}


def run() -> Iterator[Figure]:
    with idle_stack() as stack:
        small = import_and_publish(stack, made_up_names(SMALL))
        yield Figure(f"Import and publish {SMALL:,} domains", small.seconds, "s", at_most=10)
        yield from small_change(stack)
    with idle_stack() as stack:
        names = made_up_names(LARGE)
        large = import_and_publish(stack, names)
        work = f"Import and publish {LARGE:,} domains"
        yield Figure(work, large.seconds, "s")
        yield Figure(f"{work}, against {SMALL:,}", large.seconds / small.seconds, "times", at_most=12)
        yield Figure(f"{work}, peak memory", large.peak_mb, "MB", at_most=1000)
        stack.serve()
        yield from admin_pages(stack, names[0])
        replica = download(stack.api("client@example.com"))
        stack.stop()
    yield from lookups(replica, names)


def made_up_names(count: int) -> list[str]:
    """In no order, and about as long as those of public lists."""
    chance = random.Random(count)
    pick = chance.choice
    names = [f"{pick(WORDS)}{pick(WORDS)}-{number:x}.{pick(ENDINGS)}" for number in range(count)]
    chance.shuffle(names)
    return names


def import_and_publish(stack: Stack, names: list[str]) -> Cost:
    path = Path(stack.folder, "domains.txt")
    path.write_text("\n".join(names))
    costs = [
        measure_command(stack, "import_blocklist", path, "--category", "gambling"),
        measure_command(stack, "publish_blocklist"),
    ]
    verify("Domains published", one(stack, "SELECT entry_count FROM blocklist_version"), len(names))
    return Cost(sum(cost.seconds for cost in costs), max(cost.peak_mb for cost in costs))


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - started, result


def download(api: Api) -> Replica:
    replica = Replica(api.get("/api/blocklist/public-key").json()["public_key"])
    replica.apply_snapshot(api.get("/api/blocklist/snapshot").json())
    return replica


def small_change(stack: Stack) -> Iterator[Figure]:
    stack.serve()
    api = stack.api("staff@example.com", "--staff")
    replica, seconds, sizes = download(api), [], []
    api.headers["Accept-Encoding"] = "identity"
    for turn in range(5):
        for entry in api.get("/api/admin/blocklist/entries?category=gambling&page_size=5").json()["results"]:
            api.delete(f"/api/admin/blocklist/entries/{entry['id']}")
            api.post("/api/admin/blocklist/entries", json={"domain": f"new{turn}-{entry['domain']}"})
        seconds.append(timed(api.post, "/api/admin/blocklist/versions")[0])
        delta = api.get(f"/api/blocklist/delta?from_version={replica.version}")
        verify("Names changed", len(delta.json()["additions"] + delta.json()["removals"]), 10)
        replica.apply_delta(delta.json())
        sizes.append(len(delta.content))
    stack.stop()
    work = f"Publish a 10-entry change to {SMALL:,}"
    yield Figure(f"{work}, through the API, median of 5", statistics.median(seconds), "s", at_most=1)
    yield Figure(f"{work}, the delta as plain JSON", max(sizes), "bytes", at_most=2000)


def admin_pages(stack: Stack, name: str) -> Iterator[Figure]:
    browser = stack.admin()
    for work, query in SEARCHES.items():
        runs = [timed(browser.get, f"/admin/blocklist/entry/?{query.format(name=name)}") for _ in range(3)]
        has_rows = bool(re.search(r"/admin/blocklist/entry/\d+/change/", runs[0][1].text))
        verify(f"Rows in the {work}", (runs[0][1].status_code, has_rows), (200, " no" not in work))
        median = statistics.median(seconds for seconds, _ in runs)
        yield Figure(f"Admin {work}, {LARGE:,} entries, median of 3", median, "s", at_most=1)


def lookups(replica: Replica, names: list[str]) -> Iterator[Figure]:
    """`LiveMatcher` hands its lookups to the same `Matcher`. No host is asked twice."""
    shapes = ["{}", "www.{}", "not{}", "cdn.static.not{}"]
    hosts = [shapes[number % 4].format(name) for number, name in enumerate(names[:1_000_000])]
    seconds, blocked = timed(lambda: sum(1 for host in hosts if replica.match(host)))
    verify("Hosts blocked", blocked, len(hosts) // 2)
    yield Figure(f"Lookups in {LARGE:,} entries, half blocked", len(hosts) / seconds, "/s", at_least=500_000)
