import asyncio
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil
import pytest
from aiohttp import web

from apps.ops.lab import Behaviour, Lab, LabProcess, loopback
from apps.ops.lab.process import IMPORT_ROOT
from tests.ops.lab import wire


async def hello(request):
    return web.Response(text="hello")


def at(url):
    parts = urlsplit(url)
    return SimpleNamespace(protocol=parts.scheme, host=parts.hostname, port=parts.port)


def test_the_judge_echoes_the_request(judge):
    headers = {"Host": "judge.test", "Accept-Encoding": "br", "x-nonce": "7"}
    with wire.connect(judge) as sock:
        assert json.load(wire.request(sock, "/get?a=1&a=2&b=x%20y&c=", headers=headers)) == {
            "origin": "127.0.0.1",
            "headers": {"Host": "judge.test", "Accept-Encoding": "br", "X-Nonce": "7"},
            "args": {"a": ["1", "2"], "b": "x y", "c": ""},
        }


def test_a_stopped_judge_comes_back_on_the_same_port(lab, judge):
    proxy = lab.proxy()
    judge.stop()
    assert wire.fetch(proxy, judge.url)[0] == 502
    judge.start()
    assert wire.fetch(proxy, judge.url)[0] == 200


def test_a_site_serves_an_application_over_tls_until_stopped(lab):
    app = web.Application()
    app.router.add_get("/hello", hello)
    site = lab.site(app, tls=True)
    with wire.secure(wire.connect(site), "localhost", lab.ca_file) as sock:
        assert wire.request(sock, "/hello").read() == b"hello"
        site.stop()
        assert sock.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        wire.connect(site)


def test_proxies_have_an_address_each(lab):
    addresses = {proxy.exit_ip for proxy in lab.proxies(1_000)}
    assert len(addresses - {"127.0.0.1"}) == 1_000


def test_proxies_share_one_address_where_the_system_has_no_more(lab, judge, monkeypatch):
    monkeypatch.setattr(loopback, "has_many_addresses", lambda: False)
    proxy = lab.proxy()
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.host == proxy.exit_ip == "127.0.0.1"


def test_a_url_carries_tls_and_escaped_credentials(lab):
    proxy = lab.proxy(username="m@e", password="p:%/", tls=True)
    assert proxy.url == f"http+tls://m%40e:p%3A%25%2F@{proxy.host}:{proxy.port}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"host": "shop.invalid"}, "loopback only"),
        ({"protocol": "ftp"}, "ftp"),
        ({"failure_rate": 30}, "share"),
    ],
)
def test_a_bad_option_is_named(lab, options, message):
    with pytest.raises(ValueError, match=message):
        lab.proxy(**options)


def test_a_blocking_call_from_the_labs_loop_fails_rather_than_hangs(lab):
    async def start_a_proxy():
        lab.proxy()

    with pytest.raises(RuntimeError, match="own loop"):
        lab.run(start_a_proxy())


def test_leaving_the_lab_closes_every_socket():
    async def hang(*arguments):
        await asyncio.Event().wait()

    def sockets():
        return {sock.fd for sock in psutil.Process().net_connections("tcp")}

    before, clients = sockets(), []
    with Lab() as lab:
        lab.proxy("http", Behaviour.DEAD, host="127.0.0.1")
        for target in (lab.site(hang), lab.server(hang), lab.judge()):
            clients.append(wire.tunnel(lab.proxy(), target.host, target.port))
            clients[-1].sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
    for client in clients:
        client.close()
    assert sockets() <= before


def test_a_lab_process_serves_counts_and_changes_its_proxies():
    with LabProcess({("http", Behaviour.ELITE): 2, ("socks5", Behaviour.LYING): 1}) as lab:
        assert [wire.fetch(at(url), lab.judge_url)[0] for url in lab.urls] == [200, 200, 200]
        totals = lab.totals()
        assert (totals.connections, totals.requests, totals.judge_requests) == (3, 3, 2)
        (liar,) = lab.urls_by_kind["socks5", Behaviour.LYING]
        lab.become([liar], Behaviour.DEAD)
        with pytest.raises(ConnectionRefusedError):
            wire.connect(at(liar))
    assert lab.process.returncode == 0


def test_a_lab_process_says_why_it_could_not_start():
    with pytest.raises(RuntimeError, match="Unknown protocol"), LabProcess({("ftp", Behaviour.ELITE): 1}):
        pass


def test_a_lab_process_ends_when_its_parent_is_killed():
    script = (
        "from apps.ops.lab import LabProcess\n"
        "with LabProcess({}) as lab: print(lab.process.pid, flush=True); input()"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], cwd=IMPORT_ROOT, **pipes) as parent:
        assert psutil.pid_exists(int(parent.stdout.readline()))
        os.kill(parent.pid, signal.SIGKILL)
        # The child shares the parent's stderr, which therefore ends only when both have.
        assert parent.communicate(timeout=wire.TIMEOUT) == (b"", b"")
