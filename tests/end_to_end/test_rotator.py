import os
import shutil
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
import requests
from playwright.sync_api import sync_playwright

from apps.core.outbound.handshakes import basic_credentials
from apps.ops.lab import Behaviour
from benchmarks.kit import load
from tests.support.peers import microsocks, tinyproxy
from tests.support.waiting import eventually

OFFLINE = [
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def serve_with(stack, urls):
    """Returns a client of the API once every proxy has carried a request."""
    stack.serve()
    api = stack.api("someone@example.com", "--staff", "--credits", 1000)
    stack.manage("import_proxies", "-", stdin="\n".join(urls))
    api.port = stack.env["OUTGATE_PROXY_BIND"]
    used = set()

    def all_are_used():
        reply = fetch(api, f"{stack.url}/judge/get", "me-strategy-lru")
        used.add(reply.headers.get("X-Outgate-Proxy-Id"))
        return len(used - {None}) == len(urls)

    eventually(all_are_used)
    return api


def fetch(api, url, user="me", **options):
    with requests.Session() as session:
        session.trust_env = False
        proxies = dict.fromkeys(["http", "https"], f"http://{user}:{api.key}@{api.port}")
        return session.get(url, proxies=proxies, timeout=60, **options)


def open_in_chromium(api, urls):
    # Only the test's pages go through the port. Whatever else the browser might want finds no address.
    proxy = {"server": f"http://{api.port}", "username": "me", "password": api.key}
    proxy["bypass"] = ".com,.net,.org,<-loopback>"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        page = browser.new_context(proxy=proxy, ignore_https_errors=True).new_page()
        return [page.goto(url).json() for url in urls]


@pytest.mark.peers
@pytest.mark.timeout(600)
def test_real_clients_fetch_through_real_proxies_while_a_third_of_them_fail(stack, lab):
    plain, secure = lab.judge(), lab.judge(tls=True)
    with ExitStack() as started:
        logins = [(), ("vendor", "secret")] * 2
        real = [started.enter_context(kind(*login)) for kind in (tinyproxy, microsocks) for login in logins]
        real.append(started.enter_context(microsocks()))
        resetting = lab.proxy()
        api = serve_with(stack, [it.url for it in (*real, resetting)])

        def served():
            return sum(row["requests"] for row in api.get("/api/usage").json()["results"])

        for scheme in ("http", "socks5h"):
            for url in (plain.url, secure.url):
                proxy = f"{scheme}://me-strategy-round-robin:{api.key}@{api.port}"
                curl = ["curl", "-sS", "--noproxy", "", "--cacert", lab.ca_file, "-x", proxy]
                pages = subprocess.check_output([*curl, "-H", "Connection: close", f"{url}?n=[1-10]"])
                assert pages.count(b'"origin"') == 10
                assert b"Proxy-" not in pages
        for url in (plain.url, secure.url):
            assert fetch(api, f"{url}?a=b", verify=lab.ca_file).json()["args"] == {"a": "b"}
        pages = open_in_chromium(api, [f"{plain.url}?a=b", f"{secure.url}?a=b"])
        assert [page["args"] for page in pages] == [{"a": "b"}] * 2

        request = load.http_request(
            "GET", plain.url, {"Proxy-Authorization": basic_credentials("me", api.key)}
        )
        with ThreadPoolExecutor() as background:
            run = background.submit(load.send, api.port, request, count=10_000, clients=20)
            eventually(lambda: plain.requests > 1000)
            real[0].process.kill()
            real[4].process.send_signal(signal.SIGSTOP)
            resetting.become(Behaviour.RESETTING)
            assert plain.requests < 9000
        assert run.result().statuses[200] >= 9990
        eventually(lambda: served() >= 10_040)
        assert api.get("/api/credits").json()["balance"] < 990


@contextmanager
def frozen(stack, *names):
    servers = [psutil.Process(stack.pid(name)) for name in names]
    processes = [process for server in servers for process in (server, *server.children())]
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def open_tunnel(api, judge):
    host, port = api.port.split(":")
    tunnel = socket.create_connection((host, int(port)), timeout=60)
    login = {"Proxy-Authorization": basic_credentials("me", api.key)}
    tunnel.sendall(load.http_request("CONNECT", f"{judge.host}:{judge.port}", login))
    assert b" 200 " in tunnel.recv(4096)
    return tunnel


def works(tunnel):
    tunnel.sendall(b"GET /get HTTP/1.1\r\n\r\n")
    return b" 200 " in tunnel.recv(4096)


def test_the_relay_rides_out_outages_a_kill_and_a_stop(stack, lab):
    judge = lab.judge()
    api = serve_with(stack, [lab.proxy().url])

    def wallet():
        return api.get("/api/credits").json()

    with open_tunnel(api, judge) as tunnel:
        with frozen(stack, "postgresql", "valkey"):
            assert [fetch(api, judge.url, user).status_code for user in ("me", "me-session-a")] == [200, 200]
            assert works(tunnel)
        assert works(tunnel)

    assert wallet()["held"] > 0
    os.kill(killed := stack.pid("relay"), signal.SIGKILL)
    eventually(lambda: stack.pid("relay") != killed and stack.is_healthy())
    with stack.database() as database:
        database.execute("UPDATE accounts_hold SET expires_at = now()")  # Spares the wait for it.
    eventually(lambda: wallet()["held"] == 0)

    before = wallet()["balance"]
    with open_tunnel(api, judge) as tunnel:
        os.kill(stopped := stack.pid("relay"), signal.SIGTERM)
        assert works(tunnel)
    eventually(lambda: stack.pid("relay") != stopped)
    assert wallet()["held"] == 0
    assert wallet()["balance"] < before
    assert "Traceback" not in stack.output.partition("relay ended")[2]
