"""Importing, checking and leasing proxies."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from apps.ops.embedded.sharing import EmbeddedServers
from apps.ops.lab import Behaviour, LabProcess
from benchmarks.kit import load
from benchmarks.kit.figures import Figure, measure_command, verify
from tests.support.stack import Stack

# Checks are put off for a day, so that only leases are measured.
MAKE_ACTIVE = """
UPDATE proxies_proxy SET
    status = 'active', score = random(), next_check_at = now() + interval '1 day', claimed_until = NULL,
    country = (ARRAY['US', 'DE', 'FR', 'BR', 'IN', 'JP', 'GB', 'NL'])[1 + floor(random() * 8)],
    anonymity = (ARRAY['elite', 'anonymous'])[1 + floor(random() * 2)],
    tags = jsonb_build_object('tier', (ARRAY['paid', 'free'])[1 + floor(random() * 2)])
"""
FILTERS = {"country": "DE", "protocol": "socks5", "min_score": 0.2}
BODIES = {
    "no filter": {},
    "country, protocol and score": FILTERS,
    "a tag, weighted": {"tags": ["tier=paid"], "strategy": "weighted"},
}


def run() -> Iterator[Figure]:
    yield from importing_and_leasing()
    yield from checking()
    yield from checking_silent()


@contextmanager
def idle_stack(**env: str) -> Iterator[Stack]:
    """The servers run and the schema is made, but there is no worker to take part."""
    with Stack(**env) as stack, EmbeddedServers(stack.data_dir, stack.data_dir / "run"):
        stack.manage("migrate")
        yield stack


def one(stack: Stack, query: str) -> Any:
    with stack.database() as database:
        return next(database.execute(query))[0]


def made_up_list(folder: Path, count: int) -> Path:
    """Loopback addresses where nothing listens; every other one has credentials."""
    path = folder / "proxies.txt"
    with path.open("w") as file:
        for n in range(count):
            login = f"socks5://user{n}:secret{n}@" if n % 2 else ""
            file.write(f"{login}127.{200 + (n >> 16)}.{n >> 8 & 255}.{n & 255}:9\n")
    return path


def importing_and_leasing() -> Iterator[Figure]:
    with idle_stack() as stack:
        cost = measure_command(stack, "import_proxies", made_up_list(stack.folder, 100_000))
        verify("Proxies stored", one(stack, "SELECT count(*) FROM proxies_proxy"), 100_000)
        yield Figure("Import 100,000 proxies", cost.seconds, "s", at_most=5)
        yield Figure("Import 100,000 proxies, peak memory", cost.peak_mb, "MB", at_most=300)

        with stack.database() as database:
            database.execute(MAKE_ACTIVE)
            database.execute("VACUUM ANALYZE proxies_proxy")
        stack.serve()
        yield from leasing(stack)
        stack.stop()


def leasing(stack: Stack) -> Iterator[Figure]:
    address = stack.env["OUTGATE_WEB_BIND"]
    api = stack.api("bench@example.com", "--credits", 100_000)
    headers = {"Host": address, "Authorization": f"Bearer {api.key}"}
    leased = 0

    def acquire(body: object, count: int, clients: int) -> load.Load:
        nonlocal leased
        request = load.http_request("POST", "/api/leases", headers, json.dumps(body).encode())
        result = load.send(address, request, count=count, clients=clients)
        verify("Replies", dict(result.statuses), {201: count})
        leased += count
        return result

    acquire({}, 300, 16)
    for name, body in BODIES.items():
        yield Figure(f"Acquire among 100,000, {name}, 16 clients", acquire(body, 1800, 16).rate, "/s", 450)
        median = acquire(body, 200, 1).median_ms
        yield Figure(f"Acquire among 100,000, {name}, median of one client", median, "ms", at_most=10)
    verify("Proxies leased", one(stack, "SELECT count(DISTINCT proxy_id) FROM proxies_lease"), leased)
    verify("Balance", api.get("/api/credits").json()["balance"], 100_000 - leased)


def check_all(urls: list[str], judge_url: str, expected: dict[str, int]) -> float:
    with idle_stack(OUTGATE_JUDGE_URLS=judge_url, OUTGATE_CHECK_TIMEOUT="5") as stack:
        stack.manage("import_proxies", "-", stdin="\n".join(urls))
        cost = measure_command(stack, "check_proxies")
        counts = "SELECT status, count(*) FROM proxies_proxy GROUP BY status"
        verify(
            "Statuses", one(stack, f"SELECT json_object_agg(status, count) FROM ({counts}) AS c"), expected
        )
        return cost.seconds


def checking() -> Iterator[Figure]:
    working = {
        ("http", Behaviour.ELITE): 5000,
        ("socks5", Behaviour.ELITE): 3000,
        ("socks4", Behaviour.ELITE): 2000,
    }
    with LabProcess(working | {("http", Behaviour.DEAD): 10_000}) as lab:
        seconds = check_all(lab.urls, lab.judge_url, {"active": 10_000, "dead": 10_000})
    yield Figure("Check 20,000 proxies, half refusing", 20_000 / seconds, "/s", at_least=1500)


def checking_silent() -> Iterator[Figure]:
    with LabProcess({("http", Behaviour.SILENT): 10_000}) as lab:
        seconds = check_all(lab.urls, lab.judge_url, {"dead": 10_000})
    yield Figure("Check 10,000 proxies that never answer, 5 s timeout", seconds, "s", at_most=40)
