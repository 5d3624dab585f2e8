"""Two workers and three relays, in two data folders, on one external PostgreSQL and Redis."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import pairwise

import psycopg

from apps.ops.daemons import wait_until
from apps.ops.lab import Lab, LabShop
from benchmarks.drills import invariants
from benchmarks.drills.invariants.credits import requests_charged
from benchmarks.drills.load import Load
from benchmarks.drills.receipts import Database
from benchmarks.drills.scene import RELAYS, Scene, call
from benchmarks.drills.work import FAILURES, Client, TurnedAway
from tests.support.external_servers import external_servers
from tests.support.stack import Stack
from tests.support.waiting import eventually

SHARED = ("DATABASE_URL", "REDIS_URL", "OUTGATE_JUDGE_URLS", "OUTGATE_DNS_RESOLVERS")
DELAY = 0.5
# The slow domain can pass to the other worker between bursts. They go on until it has done so often enough.
PAGES_PER_BURST, HANDOVERS = 2, 2
FEWEST_PAGES, MOST_PAGES = 40, 400
SESSIONS, REQUESTS_PER_SESSION = 20, 4
FINISHED_WITHIN = 30
FETCHED_BY = """
SELECT page_node FROM crawling_crawltask WHERE domain_id = %s AND fetched_at IS NOT NULL ORDER BY fetched_at
"""
CHECKED_TWICE = """
SELECT DISTINCT proxy_id FROM proxies_check AS first JOIN proxies_check AS second USING (proxy_id, stage)
WHERE first.id < second.id AND second.created_at - first.created_at < interval '5 seconds'
"""
CONNECTIONS = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database()"
RETRIED = "SELECT url FROM crawling_crawltask WHERE retry_count > 0"
# A relay process has one hold for each key that it has served.
RELAYS_USED = """
SELECT count(*) FROM accounts_hold WHERE service = 'rotator' GROUP BY key_id ORDER BY 1 DESC LIMIT 1
"""


def run() -> Iterator[str]:
    """Prints what it measures, and yields each problem."""
    with Lab() as lab, external_servers() as servers, Stack(**servers) as first:
        scene = Scene(lab, first)
        with _second_node(first) as second, psycopg.connect(servers["DATABASE_URL"], autocommit=True) as db:
            load = Load(scene, [first, second])
            yield from _sessions_agree(scene, [Client(scene, it) for it in (first, second)])
            with load.running():
                yield from _delays_hold(scene, LabShop(lab, MOST_PAGES, host="127.0.0.2"), db)
                print(f"Connections to PostgreSQL: {db.execute(CONNECTIONS).rowcount}.")
            yield from invariants.broken_once_settled(db, load.receipts)
            yield from _nothing_is_done_twice(scene, load, db)
        print(f"Acknowledged: {load.receipts}.")
        if load.failures:
            yield f"With no fault, these failed: {load.failure_summary()}"


@contextmanager
def _second_node(first: Stack) -> Iterator[Stack]:
    shared = {name: first.env[name] for name in SHARED}
    for secret in ("secret_key", "encryption_keys"):
        shared[f"OUTGATE_{secret.upper()}"] = (first.data_dir / "secrets" / secret).read_text().strip()
    with Stack(**shared) as second, second.log.open("wb") as log, ExitStack() as started:
        for name in ("worker", "relay"):
            process = started.enter_context(second.spawn("start", name, stdout=log, stderr=log))
            started.callback(process.terminate)
        yield second


def _sessions_agree(scene: Scene, clients: Sequence[Client]) -> Iterator[str]:
    def both_relay() -> bool:
        try:
            for client in clients:
                client.relay()
        except FAILURES:
            return False
        return True

    eventually(both_relay)
    used = set()
    for session in range(SESSIONS):
        path = f"/products/1?session={session}"
        for turn in range(REQUESTS_PER_SESSION):
            with suppress(TurnedAway):  # A session keeps such an exit too, until it is reported.
                clients[(session + turn) % len(clients)].relay(f"drill-session-s{session}", path)
        exits = {visit.client for visit in scene.relayed_shop.visits if visit.path == path}
        used |= exits
        if len(exits) != 1:
            yield f"Session {session} left by {len(exits)} proxies"
    print(f"Sticky sessions: {SESSIONS}, each through both ports, over {len(used)} proxies.")
    if len(used) < SESSIONS:
        yield f"{SESSIONS} sessions shared {len(used)} proxies, though more were free"


def _delays_hold(scene: Scene, shop: LabShop, database: Database) -> Iterator[str]:
    # One at a time, so that each delay runs from an answer, and a slow proxy cannot shorten it at the shop.
    domain = scene.add_domain(shop, crawl_delay_seconds=DELAY, max_concurrent_requests=1)

    def are_fetched(count: int) -> bool:
        time.sleep(0.1)
        return database.execute(FETCHED_BY, [domain["id"]]).rowcount >= count

    def count_handovers() -> int:
        return sum(
            first != second for first, second in pairwise(database.execute(FETCHED_BY, [domain["id"]]))
        )

    for done in range(0, MOST_PAGES, PAGES_PER_BURST):
        if done >= FEWEST_PAGES and count_handovers() >= HANDOVERS:
            break
        burst = {"urls": shop.urls[done : done + PAGES_PER_BURST], "is_recurring": False}
        call(scene.staff, "POST", "/api/admin/tasks/batch", burst)
        if not wait_until(partial(are_fetched, done + PAGES_PER_BURST), FINISHED_WITHIN):
            yield f"The slow domain stalled after {len(shop.visits)} requests"
            return
    least = min(later.at - earlier.at for earlier, later in pairwise(shop.visits))
    handovers = count_handovers()
    print(f"Delay of {DELAY} s: {len(shop.visits)} requests, the closest two {least:.3f} s apart.")
    print(f"The domain passed from one worker to the other {handovers} times.")
    if least < DELAY:
        yield f"Two requests came {least:.3f} s apart"
    if not handovers:
        yield "One worker had the slow domain throughout, so the delay shows nothing"
    yield from _fetched_twice([visit.path for visit in shop.visits])


def _nothing_is_done_twice(scene: Scene, load: Load, database: Database) -> Iterator[str]:
    yield from _fetched_twice([visit.path for visit in scene.shop.visits if "?copy=" in visit.path])
    served, charged = load.receipts.served, requests_charged(database)
    if charged != served:
        yield f"The relays served {dict(served)}, and charged for {dict(charged)}"
    if (calls := scene.provider.calls_by_key.total()) != served["gateway"]:
        yield f"The provider had {calls} calls, for {served['gateway']} made"
    yield from (f"Proxy {proxy} was checked twice at once" for (proxy,) in database.execute(CHECKED_TWICE))
    yield from (f"{url} needed a retry" for (url,) in database.execute(RETRIED))
    for (used,) in database.execute(RELAYS_USED):
        if used != len(RELAYS) + 1:
            yield f"{used} relay processes served the port, of {len(RELAYS) + 1}"


def _fetched_twice(paths: Sequence[str]) -> Iterator[str]:
    return (f"{path} was fetched {count} times" for path, count in Counter(paths).items() if count > 1)
