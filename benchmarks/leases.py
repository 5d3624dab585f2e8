"""Acquiring leases, beside an empty view, and in pools of very different sizes."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from statistics import median, median_low

import psutil

from benchmarks.kit import load, wrk
from benchmarks.kit.figures import CpuMeter, Figure, family_mb, in_turns, verify
from benchmarks.kit.stacks import idle_stack
from tests.support.stack import ROOT, Stack, free_ports
from tests.support.waiting import eventually

PATH = "/api/leases"
CLIENTS, CREDITS, ROUND_SECONDS = 16, 1_000_000, 2
# Checks are put off for a day, so that only leases are measured.
FILL = """
INSERT INTO proxies_proxy (
    id, host, port, protocol, username, password, use_tls, status, score, next_check_at, country, anonymity,
    tags
)
SELECT gen_random_uuid(), host('127.0.0.0'::inet + n), 9, (ARRAY['http', 'socks5'])[1 + n %% 2], '', '',
    false, 'active', random(), now() + interval '1 day',
    (ARRAY['US', 'DE', 'FR', 'BR'])[1 + floor(random() * 4)],
    (ARRAY['elite', 'anonymous'])[1 + floor(random() * 2)],
    jsonb_build_object('tier', (ARRAY['paid', 'free'])[1 + floor(random() * 2)])
FROM generate_series(1, %s::int) AS n
"""
RELEASE_ALL = """
WITH ended AS (UPDATE proxies_lease SET ended_at = now() WHERE ended_at IS NULL RETURNING proxy_id)
UPDATE proxies_proxy SET is_leased = false WHERE id IN (SELECT proxy_id FROM ended)
"""
# In one statement, since what wrk left under way may still be committing.
BOOKS = "SELECT (SELECT count(*) FROM proxies_lease), sum(balance) FROM accounts_wallet"
BODIES = {
    "no filter": {},
    "country, protocol and score": {"country": "DE", "protocol": "socks5", "min_score": 0.2},
    "a tag, weighted": {"tags": ["tier=paid"], "strategy": "weighted"},
}


class Customer:
    def __init__(self, stack: Stack, proxies: int) -> None:
        with stack.database() as database:
            database.execute("SET session_replication_role = replica")
            database.execute(FILL, [proxies])
            database.execute("VACUUM ANALYZE proxies_proxy")
            database.execute("CHECKPOINT")
        self._stack, self._address = stack, stack.env["OUTGATE_WEB_BIND"]
        self._answered = self._left_under_way = 0
        key = stack.api("bench@example.com", "--credits", CREDITS).key
        self._headers = {"Host": self._address, "Authorization": f"Bearer {key}"}

    def flood(self, body: object, web: psutil.Process) -> wrk.Run:
        run = _flood(self._address, self._headers, body, web)
        self._answered += run.requests
        self._left_under_way += CLIENTS
        return run

    def release_all(self) -> None:
        """Before each round, or the narrowest filter would soon have no proxy left."""
        with self._stack.database() as database:
            database.execute(RELEASE_ALL)

    def median_ms(self, body: object, count: int = 200) -> float:
        request = load.http_request("POST", PATH, self._headers, json.dumps(body).encode())
        result = load.send(self._address, request, count=count, clients=1)
        verify("Replies", dict(result.statuses), {201: count})
        self._answered += count
        return result.median_ms

    def verify_books(self) -> None:
        with self._stack.database() as database:
            leases, balance = next(database.execute(BOOKS))
        verify("Each reply has its lease", 0 <= leases - self._answered <= self._left_under_way, True)
        verify("Balance", balance, CREDITS - leases)


def _flood(address: str, headers: dict[str, str], body: object, web: psutil.Process) -> wrk.Run:
    content = json.dumps(body).encode()
    return wrk.flood(
        address, PATH, headers, web, json_body=content, seconds=ROUND_SECONDS, connections=CLIENTS
    )


def run() -> Iterator[Figure]:
    yield from beside_an_empty_view()
    yield from small_and_large()


@contextmanager
def _running(process: subprocess.Popen[bytes], address: str) -> Iterator[psutil.Process]:
    with process:
        try:
            eventually(lambda: load.is_listening(address))
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


@contextmanager
def _empty_view() -> Iterator[Callable[[], wrk.Run]]:
    """On as many processes and threads as Outgate's web server has. Yields what floods it."""
    [port] = free_ports(1)
    address = f"127.0.0.1:{port}"
    options = f"--interface wsgi --workers 2 --blocking-threads 4 --port {port} --log-level error"
    argv = [sys.executable, "-m", "granian", *options.split(), "benchmarks.kit.empty_view:application"]
    with _running(subprocess.Popen(argv, cwd=ROOT), address) as server:
        yield partial(_flood, address, {"Host": address}, {}, server)


def beside_an_empty_view() -> Iterator[Figure]:
    with idle_stack() as stack, _empty_view() as flood_empty:
        customer = Customer(stack, 100_000)
        stack.serve()
        web = psutil.Process(stack.pid("web"))
        database = {name: CpuMeter(stack, "postgresql") for name in BODIES}

        def flood(name: str) -> wrk.Run:
            customer.release_all()
            with database[name]:
                return customer.flood(BODIES[name], web)

        flood_empty()
        customer.flood({}, web)
        empty, *runs = in_turns(flood_empty, *(partial(flood, name) for name in BODIES), rounds=5)
        for (name, body), rounds in zip(BODIES.items(), runs, strict=True):
            yield Figure(f"Among 100,000, {name}", median(_rates(rounds)), "/s", at_least=450, aim=1000)
            web_ms = median(run.cpu_us for run in rounds) / 1000
            database_ms = database[name].ms_each(median_low(run.requests for run in rounds))
            yield Figure("The same, the web server's CPU time for each", web_ms, "ms")
            yield Figure("The same, PostgreSQL's CPU time for each", database_ms, "ms")
            yield Figure("The same, median of one client", customer.median_ms(body), "ms", at_most=10)
        yield Figure("An empty view", median(_rates(empty)), "/s")
        yield Figure("The same, its CPU time for each", median(run.cpu_us for run in empty) / 1000, "ms")
        work = "With no filter, against the empty view"
        yield Figure.share(work, _rates(runs[0]), _rates(empty), at_least=20, aim=30)
        yield Figure("The web server's memory", family_mb(web), "MB")
        customer.verify_books()
        stack.stop()


def _rates(runs: Iterable[wrk.Run]) -> list[float]:
    return [run.rate for run in runs]


@contextmanager
def _web_only(proxies: int) -> Iterator[Callable[[], float]]:
    """Yields what measures its rate."""
    with idle_stack() as stack:
        customer = Customer(stack, proxies)
        process = stack.spawn("start", "web", stdout=subprocess.DEVNULL)
        with _running(process, stack.env["OUTGATE_WEB_BIND"]) as web:

            def rate() -> float:
                customer.release_all()
                return customer.flood({}, web).rate

            customer.median_ms({})
            rate()
            yield rate
            customer.verify_books()


def small_and_large() -> Iterator[Figure]:
    with _web_only(10_000) as small, _web_only(1_000_000) as large:
        few, many = in_turns(small, large)
    yield Figure("Among 10,000, the web server alone", median(few), "/s")
    yield Figure("Among 1,000,000, the web server alone", median(many), "/s")
    yield Figure.ratio("The first against the second", few, many, at_most=1.5)
