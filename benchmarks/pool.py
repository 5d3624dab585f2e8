"""Importing proxies, and checking them beside proxywhirl and a bare asyncio loop."""

import json
import statistics
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

from apps.ops.lab import Behaviour, LabProcess
from benchmarks.kit.figures import ROUNDS, Cost, CpuMeter, Figure, measure, measure_command, verify
from benchmarks.kit.peers import peer_environment
from benchmarks.kit.stacks import idle_stack, one
from tests.support.stack import Stack

KIT = Path(__file__).parent / "kit"
PROXYWHIRL = "proxywhirl==0.3.3"
PROXIES = {
    ("http", Behaviour.ELITE): 5000,
    ("socks5", Behaviour.ELITE): 3000,
    ("socks4", Behaviour.ELITE): 2000,
    ("http", Behaviour.DEAD): 10_000,
}
# proxywhirl gets every tenth proxy, since all would take it minutes.
PEER_SHARE = 10
STATUSES = """
SELECT json_object_agg(status, count) FROM (SELECT status, count(*) FROM proxies_proxy GROUP BY 1) AS counts
"""


def run() -> Iterator[Figure]:
    yield from importing()
    yield from checking()
    yield from checking_silent()


def _empty_pool(stack: Stack) -> None:
    with stack.database() as database:
        database.execute("TRUNCATE proxies_proxy CASCADE")


def importing() -> Iterator[Figure]:
    costs, again = [], []
    with idle_stack() as stack:
        # Loopback addresses where nothing listens; every other one has credentials.
        with (path := stack.folder / "proxies.txt").open("w") as file:
            for n in range(100_000):
                login = f"socks5://user{n}:secret{n}@" if n % 2 else ""
                file.write(f"{login}127.{200 + (n >> 16)}.{n >> 8 & 255}.{n & 255}:9\n")
        for _ in range(ROUNDS):
            _empty_pool(stack)
            costs.append(measure_command(stack, "import_proxies", path))
            again.append(measure_command(stack, "import_proxies", path).seconds)
            verify("Proxies stored", one(stack, "SELECT count(*) FROM proxies_proxy"), 100_000)
    yield Figure("Import 100,000 proxies", statistics.median(it.seconds for it in costs), "s", at_most=5)
    yield Figure("Import 100,000 proxies, peak memory", max(it.peak_mb for it in costs), "MB", at_most=300)
    yield Figure("Import the same list again", statistics.median(again), "s", at_most=5)


def _check_all(
    stack: Stack, urls: list[str], expected: dict[str, int], meter: CpuMeter | None = None
) -> Cost:
    _empty_pool(stack)
    stack.manage("import_proxies", "-", stdin="\n".join(urls))
    with meter or nullcontext():
        cost = measure_command(stack, "check_proxies")
    verify("Statuses", one(stack, STATUSES), expected)
    return cost


def _check_with(python: object, script: str, urls: list[str], judge_url: str, concurrency: int) -> Cost:
    job = json.dumps({"urls": urls, "judge_url": judge_url, "concurrency": concurrency})
    cost = measure([str(python), "-P", str(KIT / script)], stdin=job)
    verify(f"Proxies that {script} found to work", int(cost.output), len(urls) // 2)
    return cost


def checking() -> Iterator[Figure]:
    python = peer_environment("proxywhirl", PROXYWHIRL) / "python"
    ours, bare = [], []
    with LabProcess(PROXIES) as lab, idle_stack(OUTGATE_JUDGE_URLS=lab.judge_url) as stack:
        database, half = CpuMeter(stack, "postgresql"), len(lab.urls) // 2
        for _ in range(ROUNDS):
            ours.append(_check_all(stack, lab.urls, {"active": half, "dead": half}, database))
            bare.append(_check_with(sys.executable, "bare_checker.py", lab.urls, lab.judge_url, 200))
        sample = [url for urls in lab.urls_by_kind.values() for url in urls[::PEER_SHARE]]
        peer = _check_with(python, "proxywhirl_checker.py", sample, lab.judge_url, 20)
    count = len(lab.urls)
    rates, ceilings = ([count / it.seconds for it in costs] for costs in (ours, bare))
    our_ms, bare_ms = (
        1000 * statistics.median(it.cpu_seconds for it in costs) / count for costs in (ours, bare)
    )
    rate = statistics.median(rates)
    theirs = len(sample) / peer.seconds
    yield Figure("Check 20,000 proxies, half refusing", rate, "/s", at_least=1500)
    yield Figure("The same, the command's CPU time for each", our_ms, "ms")
    yield Figure("The same, PostgreSQL's CPU time for each", database.ms_each(count), "ms")
    yield Figure("The same, peak memory", max(it.peak_mb for it in ours), "MB")
    yield Figure("A bare asyncio loop, which stores nothing", statistics.median(ceilings), "/s")
    yield Figure("The same, its CPU time for each", bare_ms, "ms")
    yield Figure("proxywhirl, on 2,000 of them, once", theirs, "/s")
    yield Figure("proxywhirl, peak memory", peer.peak_mb, "MB")
    yield Figure.ratio("Outgate against proxywhirl", rates, [theirs] * len(rates))
    yield Figure.share("Outgate against the bare loop", rates, ceilings, at_least=45, aim=60)


def checking_silent() -> Iterator[Figure]:
    with (
        LabProcess({("http", Behaviour.SILENT): 10_000}) as lab,
        idle_stack(OUTGATE_JUDGE_URLS=lab.judge_url, OUTGATE_CHECK_TIMEOUT="5") as stack,
    ):
        seconds = _check_all(stack, lab.urls, {"dead": 10_000}).seconds
    yield Figure("Check 10,000 proxies that never answer, 5 s timeout, once", seconds, "s", at_most=40)
