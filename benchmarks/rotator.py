"""The rotating port, with key check, blocklist and metering on, beside proxy.py and tinyproxy."""

import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psutil

from apps.core.loops import socket_allowance
from apps.core.outbound.handshakes import basic_credentials
from apps.ops.lab import Behaviour, LabProcess
from benchmarks.kit import load
from benchmarks.kit.far_end import LARGE_BYTES, SMALL_REPLY, far_end
from benchmarks.kit.figures import Figure, medians, verify
from benchmarks.kit.peers import peer_environment
from tests.support.peers import tinyproxy
from tests.support.stack import Stack, free_ports
from tests.support.waiting import eventually

TUNNELS = 5000
# Every name under .localhost is this machine, so each row is a proxy with connections of its own.
# Checks are put off for a day, so that only relaying is measured.
ADD_PROXIES = """
INSERT INTO proxies_proxy (id, host, port, protocol, username, password, use_tls, status, country, tags,
    reliability, avg_latency_ms, score, next_check_at)
SELECT gen_random_uuid(), 'p' || n || '.localhost', %(port)s, 'http', %(login)s, '', false, 'active', '',
    jsonb_build_object(%(tag)s::text, ''), 1, 1, 0.99, now() + interval '1 day'
FROM generate_series(%(first)s::int, %(last)s::int) AS n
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

    @property
    def relay_mb(self) -> float:
        return self.relay.memory_info().rss / 2**20

    def request(self, user: str, method: str = "GET", target: str = "") -> bytes:
        headers = {"Host": self.site, "User-Agent": "bench", "Accept": "*/*"}
        login = {"Proxy-Authorization": basic_credentials(user, self.api.key)} if user else {}
        return load.http_request(method, target or f"http://{self.site}/", headers | login)

    def ours(self, count: int, clients: int = 50, user: str = "me") -> load.Load:
        self.served += count
        return _all_served(self.address, self.request(user), count, clients)

    def theirs(self, address: str, count: int, clients: int = 50, *, keep_alive: bool = True) -> load.Load:
        return _all_served(address, self.request(""), count, clients, keep_alive)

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

    def connect(self) -> socket.socket:
        host, _, port = self.address.partition(":")
        return socket.create_connection((host, int(port)), timeout=60)


def _all_served(address: str, request: bytes, count: int, clients: int, keep_alive: bool = True) -> load.Load:
    result = load.send(address, request, count=count, clients=clients, keep_alive=keep_alive)
    verify(f"Replies from {address}", dict(result.statuses), {200: count})
    return result


def run() -> Iterator[Figure]:
    socket_allowance(TUNNELS)
    with far_end() as site_port, Stack() as stack:
        stack.serve()
        stack.manage(
            "import_blocklist", "-", stdin="\n".join(f"listed-{n}.example.com" for n in range(10_000))
        )
        stack.manage("publish_blocklist")
        bench = Bench(stack, site_port)
        bench.add_proxies(1, 100, "small")
        listed = bench.request("me", target="http://listed-7.example.com/")
        eventually(lambda: load.send(bench.address, listed, count=1, clients=1).statuses[403])

        yield from against_peers(bench)
        yield from memory(bench)
        yield from large_pool(bench)
        yield from failing_proxies(bench)
        eventually(lambda: _metered(bench) >= bench.served)
        verify("Requests metered", _metered(bench), bench.served)


def _metered(bench: Bench) -> int:
    return sum(day["requests"] for day in bench.api.get("/api/usage").json()["results"])


@contextmanager
def proxy_py(stack: Stack) -> Iterator[str]:
    """One process, as ours is."""
    [port] = free_ports(1)
    program = peer_environment("proxy.py", "proxy.py==2.4.10") / "proxy"
    options = f"--hostname 127.0.0.1 --port {port} --num-acceptors 1 --num-workers 1 --log-level ERROR"
    folders = ["--data-dir", str(stack.folder / "peer"), "--cache-dir", str(stack.folder / "peer")]
    with subprocess.Popen([program, *options.split(), *folders]) as process:
        try:
            eventually(lambda: load.is_listening(f"127.0.0.1:{port}"))
            yield f"127.0.0.1:{port}"
        finally:
            process.terminate()


def against_peers(bench: Bench) -> Iterator[Figure]:
    with proxy_py(bench.stack) as python_peer, tinyproxy() as c_peer:
        ours, python_rate, c_rate = medians(
            lambda: bench.ours(20_000).rate,
            lambda: bench.theirs(python_peer, 12_000).rate,
            lambda: bench.theirs(f"{c_peer.host}:{c_peer.port}", 6000, keep_alive=False).rate,
            rounds=5,
        )
    yield Figure("Small GETs, 50 connections: Outgate", ours, "/s")
    yield Figure("Small GETs, 50 connections: proxy.py", python_rate, "/s")
    yield Figure("Small GETs, 50 connections: tinyproxy, which closes after each", c_rate, "/s")
    yield Figure("Outgate against proxy.py", ours / python_rate, "times", at_least=1, aim=2)
    yield Figure("Outgate against tinyproxy", ours / c_rate, "times", at_least=2.5)
    added = bench.ours(1000, 1).median_ms - bench.theirs(bench.site, 1000, 1).median_ms
    yield Figure("Added median latency, one client", added, "ms", at_most=1)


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
        while reply.readline().strip():
            pass
        for piece in range(100):
            time.sleep(0.03 if piece else 3)
            peak = max(peak, bench.relay_mb)
            verify("Bytes downloaded", len(reply.read(LARGE_BYTES // 100)), LARGE_BYTES // 100)
    bench.served += 1
    return peak


def large_pool(bench: Bench) -> Iterator[Figure]:
    bench.add_proxies(101, 100_000, "large")
    bench.ours(2000)
    small, large = medians(
        lambda: bench.ours(20_000, user="me-tag-small").rate, lambda: bench.ours(20_000).rate, rounds=5
    )
    yield Figure("Small GETs over a pool of 100,000", large, "/s")
    yield Figure("The same, against 100 of them", 100 * large / small, "%", at_least=80)
    yield Figure("The relay's memory with that pool", bench.relay_mb, "MB")
    bench.add_proxies(100_001, 100_100, "paid", login="vendor")
    rate = bench.ours(3000, user="me-tag-paid").rate
    yield Figure("Small GETs over HTTP proxies with logins, so a new connection each", rate, "/s")
    rate = bench.ours(3000, user="me-strategy-random").rate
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
