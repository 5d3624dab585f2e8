"""The rotating port, with key check, blocklist and metering on, beside squid, tinyproxy and proxy.py."""

import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from statistics import median
from typing import BinaryIO

import psutil

from apps.core.loops import socket_allowance
from apps.core.outbound.handshakes import basic_credentials
from apps.ops.lab import Behaviour, LabProcess
from benchmarks.kit import load, wrk
from benchmarks.kit.far_end import LARGE_BYTES, SMALL_REPLY, far_end
from benchmarks.kit.figures import Figure, family_cpu, in_turns, verify
from benchmarks.kit.peers import peer_environment
from tests.support.peers import Peer, squid, tinyproxy
from tests.support.stack import Stack, free_ports
from tests.support.tls import client_hello
from tests.support.waiting import eventually

TUNNELS, NEW_TUNNELS = 5000, 3000
# Every name under .localhost is this machine, so each row is a proxy with connections of its own.
# Checks are put off for a day, so that only relaying is measured.
ADD_PROXIES = """
INSERT INTO proxies_proxy (id, host, port, protocol, username, password, use_tls, status, country, tags,
    reliability, avg_latency_ms, score, next_check_at, exit_ip)
SELECT gen_random_uuid(), 'p' || n || '.localhost', %(port)s, 'http', %(login)s, '', false, 'active', '',
    jsonb_build_object(%(tag)s::text, ''), 1, 1, 0.99, now() + interval '1 day', '10.0.0.0'::inet + n
FROM generate_series(%(first)s::int, %(last)s::int) AS n
"""
ADD_BANS = """
INSERT INTO proxies_siteban (site, exit, reason, strikes, since, until)
SELECT 'shop' || n || '.example', host(exit_ip), 'banned', 1, now(),
    now() + (1 + random()) * interval '1 hour'
FROM proxies_proxy, generate_series(1, 10) AS n WHERE tags ? 'large'
"""


class Bench:
    def __init__(self, stack: Stack, site_port: int) -> None:
        self.stack = stack
        self.site_port = site_port
        self.site = f"127.0.0.1:{site_port}"
        self.address = stack.env["OUTGATE_PROXY_BIND"]
        self.api = stack.api("bench@example.com", "--credits", 100_000)
        self.relay = psutil.Process(stack.pid("relay"))
        self.served = 0
        self.uncounted = 0
        """The most requests that wrk may have left under way."""

    @property
    def relay_mb(self) -> float:
        return self.relay.memory_info().rss / 2**20

    def headers(self, user: str) -> dict[str, str]:
        login = {"Proxy-Authorization": basic_credentials(user, self.api.key)} if user else {}
        return {"Host": self.site, "User-Agent": "bench", "Accept": "*/*"} | login

    def request(self, user: str, method: str = "GET", target: str = "") -> bytes:
        return load.http_request(method, target or f"http://{self.site}/", self.headers(user))

    def flood(self, user: str = "me") -> wrk.Run:
        run = wrk.flood(self.address, f"http://{self.site}/", self.headers(user), self.relay)
        self.served += run.requests
        self.uncounted += wrk.CONNECTIONS
        return run

    def flood_peer(self, address: str, process: psutil.Process) -> wrk.Run:
        return wrk.flood(address, f"http://{self.site}/", self.headers(""), process)

    def tunnels(self, address: str, server: psutil.Process, user: str = "") -> wrk.Run:
        """wrk cannot open any."""
        self.served += NEW_TUNNELS * bool(user)
        connect = self.request(user, "CONNECT", self.site)
        before = family_cpu(server)
        result = load.send(address, client_hello(), count=NEW_TUNNELS, clients=50, connect=connect)
        verify(f"Replies in tunnels of {address}", dict(result.statuses), {200: NEW_TUNNELS})
        return wrk.Run(NEW_TUNNELS, result.seconds, family_cpu(server) - before)

    def download(self, address: str, user: str = "") -> float:
        """MB a second."""
        self.served += bool(user)
        with self.connect(address) as client, client.makefile("rb") as reply:
            for request in (self.request(user, "CONNECT", self.site), self.request("", target="/large")):
                client.sendall(request)
                _skip_head(reply)
            began = time.perf_counter()
            received = sum(len(reply.read(10**6)) for _ in range(LARGE_BYTES // 10**6))
        verify("Bytes downloaded", received, LARGE_BYTES)
        return received / 10**6 / (time.perf_counter() - began)

    def ours(self, count: int, clients: int = 50, user: str = "me") -> load.Load:
        self.served += count
        return _all_served(self.address, self.request(user), count, clients)

    def direct(self, count: int, clients: int) -> load.Load:
        return _all_served(self.site, self.request(""), count, clients)

    def add_proxies(self, first: int, last: int, tag: str, login: str = "") -> None:
        """Returns once the relay has all of them."""
        with self.stack.database() as database, database.transaction():
            given = {"port": self.site_port, "login": login, "first": first, "last": last - 1, "tag": tag}
            database.execute(ADD_PROXIES, given)
            database.execute(ADD_PROXIES, given | {"first": last, "last": last, "tag": f"last{last}"})
        self.await_proxy(f"me-tag-last{last}", f"http://{self.site}/")

    def await_proxy(self, user: str, url: str) -> None:
        request = self.request(user, target=url)
        eventually(lambda: load.send(self.address, request, count=1, clients=1).statuses[200])
        self.served += 1

    def connect(self, address: str = "") -> socket.socket:
        host, _, port = (address or self.address).partition(":")
        return socket.create_connection((host, int(port)), timeout=60)


def _skip_head(reply: BinaryIO) -> None:
    while reply.readline().strip():
        pass


def _all_served(address: str, request: bytes, count: int, clients: int) -> load.Load:
    result = load.send(address, request, count=count, clients=clients)
    verify(f"Replies from {address}", dict(result.statuses), {200: count})
    return result


def run() -> Iterator[Figure]:
    socket_allowance(TUNNELS)
    with far_end() as site_port, Stack().migrated() as stack:
        stack.serve()
        stack.manage(
            "import_blocklist", "-", stdin="\n".join(f"listed-{n}.example.com" for n in range(10_000))
        )
        stack.manage("publish_blocklist")
        bench = Bench(stack, site_port)
        bench.add_proxies(1, 100, "small")
        listed = bench.request("me", target="http://listed-7.example.com/")
        eventually(lambda: load.send(bench.address, listed, count=1, clients=1).statuses[403])

        yield from tunnels_against_squid(bench)
        yield from against_peers(bench)
        yield from memory(bench)
        yield from large_pool(bench)
        yield from failing_proxies(bench)
        eventually(lambda: _metered(bench) >= bench.served)
        verify("No request is metered twice", _metered(bench) <= bench.served + bench.uncounted, True)
        yield from many_bans(bench)


def _metered(bench: Bench) -> int:
    return sum(day["requests"] for day in bench.api.get("/api/usage").json()["results"])


@contextmanager
def proxy_py(stack: Stack) -> Iterator[tuple[str, psutil.Process]]:
    """One process, as ours is."""
    [port] = free_ports(1)
    program = peer_environment("proxy.py", "proxy.py==2.4.10") / "proxy"
    options = f"--hostname 127.0.0.1 --port {port} --num-acceptors 1 --num-workers 1 --log-level ERROR"
    folders = ["--data-dir", str(stack.folder / "peer"), "--cache-dir", str(stack.folder / "peer")]
    with subprocess.Popen([program, *options.split(), *folders]) as process:
        try:
            eventually(lambda: load.is_listening(f"127.0.0.1:{port}"))
            yield f"127.0.0.1:{port}", psutil.Process(process.pid)
        finally:
            process.terminate()


def tunnels_against_squid(bench: Bench) -> Iterator[Figure]:
    bench.add_proxies(300_001, 300_100, "paid", login="vendor")
    with _squid(bench, "login=vendor:secret") as peer:
        address, process = _server(peer)
        ours, theirs = in_turns(
            lambda: bench.tunnels(bench.address, bench.relay, "me-tag-paid"),
            lambda: bench.tunnels(address, process),
            rounds=5,
        )
        our_bytes, their_bytes = in_turns(
            lambda: bench.download(bench.address, "me-tag-paid"), lambda: bench.download(address)
        )
    our_rates, their_rates = [run.rate for run in ours], [run.rate for run in theirs]
    yield Figure("New tunnels through proxies with logins, each with a ClientHello", median(our_rates), "/s")
    yield Figure.ratio("The same, against squid", our_rates, their_rates, at_least=0.8, aim=1)
    for name, rounds in {"Outgate": ours, "squid": theirs}.items():
        yield Figure(f"The same, {name}'s CPU time for each", median(run.cpu_us for run in rounds), "µs")
    yield Figure("A download through one tunnel", median(our_bytes), "MB/s")
    yield Figure.ratio("The same, against squid", our_bytes, their_bytes)


def _squid(bench: Bench, options: str = "") -> AbstractContextManager[Peer]:
    parent = f"cache_peer 127.0.0.1 parent {bench.site_port} 0 no-query no-digest no-netdb-exchange {options}"
    return squid(parent, "never_direct allow all")


def against_peers(bench: Bench) -> Iterator[Figure]:
    bench.add_proxies(200_001, 200_100, "limited")
    with bench.stack.database() as database:
        database.execute("UPDATE proxies_proxy SET max_requests_per_hour = 10000000 WHERE tags ? 'limited'")
    with proxy_py(bench.stack) as python, tinyproxy() as tiny, _squid(bench) as big:
        peers = {"squid": _server(big), "tinyproxy": _server(tiny), "proxy.py": python}
        ours, limited, *theirs = in_turns(
            lambda: bench.flood("me-tag-small"),
            lambda: bench.flood("me-tag-limited"),
            *(partial(bench.flood_peer, *peer) for peer in peers.values()),
            rounds=5,
        )
    runs = {"Outgate": ours} | dict(zip(peers, theirs, strict=True))
    rates = {name: [run.rate for run in rounds] for name, rounds in runs.items()}
    for name, rounds in runs.items():
        yield Figure(f"Small GETs, 50 connections: {name}", median(rates[name]), "/s")
        yield Figure(f"The same, {name}'s CPU time for each", median(run.cpu_us for run in rounds), "µs")
    yield Figure.ratio("Outgate against squid", rates["Outgate"], rates["squid"], at_least=1, aim=1.3)
    yield Figure.ratio("Outgate against tinyproxy", rates["Outgate"], rates["tinyproxy"], at_least=1)
    yield Figure.ratio("Outgate against proxy.py", rates["Outgate"], rates["proxy.py"], at_least=1)
    with_limit = [run.rate for run in limited]
    yield Figure.ratio(
        "With an hourly limit, against none", with_limit, rates["Outgate"], at_least=0.85, aim=0.95
    )
    added = bench.ours(1000, 1, "me-tag-small").median_ms - bench.direct(1000, 1).median_ms
    yield Figure("Added median latency, one client", added, "ms", at_most=1)


def _server(peer: Peer) -> tuple[str, psutil.Process]:
    return f"{peer.host}:{peer.port}", psutil.Process(peer.process.pid)


def memory(bench: Bench) -> Iterator[Figure]:
    with ExitStack() as opened:
        tunnels = []
        for _ in range(TUNNELS):
            tunnels.append(opened.enter_context(bench.connect()))
            tunnels[-1].sendall(bench.request("me", "CONNECT", bench.site))
        verify("Tunnels opened", sum(b" 200 " in tunnel.recv(4096) for tunnel in tunnels), TUNNELS)
        for tunnel in tunnels:
            tunnel.sendall(bench.request(""))
        verify("Tunnels at work", sum(tunnel.recv(4096) == SMALL_REPLY for tunnel in tunnels), TUNNELS)
        bench.served += TUNNELS
        yield Figure(f"{TUNNELS:,} open tunnels, the relay's memory", bench.relay_mb, "MB", at_most=300)
        yield Figure("The same, and 1 GB to a slow reader, peak", _slow_download(bench), "MB", at_most=300)


def _slow_download(bench: Bench) -> float:
    """The reader rests after each 10 MB, and once for long enough that all of it could pile up."""
    peak = 0.0
    with bench.connect() as client, client.makefile("rb") as reply:
        client.sendall(bench.request("me", target=f"http://{bench.site}/large"))
        _skip_head(reply)
        for piece in range(100):
            time.sleep(0.03 if piece else 3)
            peak = max(peak, bench.relay_mb)
            verify("Bytes downloaded", len(reply.read(LARGE_BYTES // 100)), LARGE_BYTES // 100)
    bench.served += 1
    return peak


def large_pool(bench: Bench) -> Iterator[Figure]:
    bench.add_proxies(101, 100_101, "large")
    bench.ours(2000, user="me-tag-large")
    small, large = in_turns(
        lambda: bench.flood("me-tag-small").rate, lambda: bench.flood("me-tag-large").rate
    )
    yield Figure("Small GETs over a pool of 100,000", median(large), "/s")
    yield Figure.ratio("The same, against 100 of them", large, small, at_least=0.8)
    yield Figure("The relay's memory with that pool", bench.relay_mb, "MB")
    rate = bench.ours(3000, user="me-tag-paid").rate
    yield Figure("Small GETs over HTTP proxies with logins, so a new connection each", rate, "/s")
    rate = bench.ours(3000, user="me-tag-large-strategy-random").rate
    yield Figure("Small GETs over 100,000 by the random strategy, so a new connection each", rate, "/s")


def failing_proxies(bench: Bench) -> Iterator[Figure]:
    with LabProcess({("http", Behaviour.ELITE): 15, ("socks5", Behaviour.ELITE): 15}) as lab:
        bench.stack.manage("import_proxies", "-", stdin="\n".join(lab.urls))
        with bench.stack.database() as database:
            are_active = "SELECT count(*) = 30 FROM proxies_proxy WHERE status = 'active' AND host ^@ '127.'"
            eventually(lambda: next(database.execute(are_active))[0])
            database.execute("""UPDATE proxies_proxy SET tags = '{"lab": ""}' WHERE host ^@ '127.'""")
        bench.await_proxy("me-tag-lab", lab.judge_url)
        request = bench.request("me-tag-lab", target=lab.judge_url)
        with ThreadPoolExecutor() as background:
            running = background.submit(load.send, bench.address, request, count=10_000, clients=50)
            eventually(lambda: lab.totals().judge_requests > 2000)
            for first, fault in enumerate([Behaviour.DEAD, Behaviour.SILENT, Behaviour.RESETTING]):
                lab.become(lab.urls[first::10], fault)
            verify("The faults came in mid-run", running.done(), False)
    result = running.result()
    bench.served += result.statuses[200]
    work = "10,000 GETs while 30% of the proxies die, stall or reset"
    yield Figure(f"{work}: served", result.statuses[200], "requests", at_least=9990)
    yield Figure(f"{work}: the slowest", max(result.latencies), "s")


def many_bans(bench: Bench) -> Iterator[Figure]:
    """A relay reads them all before it listens."""
    with bench.stack.database() as database:
        verify("Bans stored", database.execute(ADD_BANS).rowcount, 1_000_000)
    bench.relay.terminate()
    eventually(lambda: bench.stack.pid("relay") not in {0, bench.relay.pid})
    eventually(lambda: load.is_listening(bench.address), 180)
    bench.relay = psutil.Process(bench.stack.pid("relay"))
    for user in ("me", "me-tag-large"):
        bench.flood(user)
    yield Figure("The relay's memory with that pool and 1,000,000 bans", bench.relay_mb, "MB", at_most=350)
