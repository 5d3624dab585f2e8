import json
import ssl
import time

import pytest

from apps.ops.lab import Behaviour
from tests.ops.lab import wire


@pytest.mark.parametrize(
    ("behaviour", "added"),
    [
        (Behaviour.ELITE, {}),
        (Behaviour.ANONYMOUS, {"Via": "1.1 lab"}),
        (Behaviour.TRANSPARENT, {"X-Forwarded-For": "127.0.0.1"}),
    ],
)
def test_anonymity_shows_in_the_headers(lab, judge, behaviour, added):
    sent = {"Host": "judge.test", "Accept-Encoding": "identity"}
    assert wire.verdict(lab.proxy("http", behaviour), judge.url, headers=sent)["headers"] == sent | added


def test_a_slow_proxy_waits_and_then_works(lab, judge, protocol):
    proxy = lab.proxy(protocol, Behaviour.SLOW, delay=0.1)
    started = time.monotonic()
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip
    assert time.monotonic() - started > 0.09


def test_a_flaky_proxy_fails_its_share_evenly(lab, judge, protocol):
    proxy, failed = lab.proxy(protocol, Behaviour.FLAKY, failure_rate=0.25), []
    for number in range(1, 9):
        try:
            wire.verdict(proxy, judge.url)
        except ConnectionResetError:
            failed.append(number)
    assert failed == [4, 8]


@pytest.mark.parametrize("host", [None, "127.0.0.1", "::1"])
def test_a_dead_proxy_refuses_until_it_comes_back(lab, judge, host):
    proxy = lab.proxy("http", Behaviour.DEAD, host=host)
    for _ in range(2):
        with pytest.raises(ConnectionRefusedError):
            wire.connect(proxy)
        proxy.become(Behaviour.ELITE)
        assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip
        proxy.become(Behaviour.DEAD)


def test_a_silent_proxy_accepts_and_never_answers(lab, judge, protocol):
    proxy = lab.proxy(protocol, Behaviour.SILENT)
    sock = wire.connect(proxy)
    sock.settimeout(0.1)
    with pytest.raises(TimeoutError):
        wire.tunnel(proxy, judge.host, judge.port, sock=sock)


def test_a_resetting_proxy_resets_at_the_first_byte(lab, judge, protocol):
    with pytest.raises(ConnectionResetError):
        wire.tunnel(lab.proxy(protocol, Behaviour.RESETTING, delay=60), judge.host, judge.port)


def test_a_resetting_proxy_also_resets_a_client_that_says_nothing(lab):
    with wire.connect(lab.proxy("http", Behaviour.RESETTING)) as sock, pytest.raises(ConnectionResetError):
        sock.recv(1)


@pytest.mark.parametrize(
    ("behaviour", "error"),
    [
        (Behaviour.DEAD, ConnectionResetError),
        (Behaviour.RESETTING, ConnectionResetError),
        (Behaviour.SILENT, TimeoutError),
    ],
)
def test_a_change_for_the_worse_reaches_open_tunnels(lab, echo, protocol, behaviour, error):
    def ping():
        sock.sendall(b"x")
        return sock.recv(1)

    proxy = lab.proxy(protocol)
    with wire.tunnel(proxy, echo.host, echo.port) as sock:
        assert ping() == b"x"
        proxy.become(behaviour)
        sock.settimeout(0.1)
        with pytest.raises(error):
            ping()


def test_an_endless_reply_goes_on(lab, judge, protocol):
    proxy = lab.proxy(protocol, Behaviour.ENDLESS)
    with wire.tunnel(proxy, judge.host, judge.port) as sock, wire.request(sock, "/get") as response:
        assert len(response.read(20_000_000)) == 20_000_000


def test_a_dripping_reply_comes_a_byte_at_a_time(lab, judge, protocol):
    with wire.tunnel(lab.proxy(protocol, Behaviour.DRIPPING, delay=60), judge.host, judge.port) as sock:
        sock.sendall(b"GET /get HTTP/1.1\r\n\r\n")
        assert sock.recv(100) == b"H"


def test_a_dripping_reply_goes_on_past_its_head(lab, judge):
    proxy = lab.proxy("http", Behaviour.DRIPPING, delay=0.001)
    with wire.connect(proxy) as sock, wire.request(sock, judge.url) as response:
        assert (response.status, response.read(20)) == (200, b" " * 20)


def test_a_lying_proxy_answers_with_its_own_page(lab, judge, protocol):
    status, body = wire.fetch(lab.proxy(protocol, Behaviour.LYING), judge.url)
    assert (status, judge.requests) == (200, 0)
    assert body.startswith(b"<!doctype html>")


def test_a_replaying_proxy_looks_like_a_judge_but_loses_the_nonce(lab, judge, protocol):
    verdict = wire.verdict(lab.proxy(protocol, Behaviour.REPLAYING), judge.url + "?nonce=1")
    assert set(verdict) == {"origin", "headers", "args"}
    assert verdict["args"] == {}


@pytest.mark.parametrize(
    ("protocol", "error"), [("http", wire.Refused), ("socks4", ssl.SSLError), ("socks5", ssl.SSLError)]
)
def test_a_no_connect_proxy_serves_plain_http_only(lab, judge, protocol, error):
    proxy, tls_judge = lab.proxy(protocol, Behaviour.NO_CONNECT), lab.judge(tls=True)
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip
    with pytest.raises(error, match=r"403|EOF"):
        wire.secure(wire.tunnel(proxy, tls_judge.host, tls_judge.port), tls_judge.host, lab.ca_file)


def test_an_intercepting_proxy_fools_only_a_client_that_does_not_verify(lab, judge, protocol):
    proxy, tls_judge = lab.proxy(protocol, Behaviour.INTERCEPTING), lab.judge(tls=True)
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip
    with pytest.raises(ssl.SSLCertVerificationError):
        wire.secure(wire.tunnel(proxy, tls_judge.host, tls_judge.port), tls_judge.host, lab.ca_file)

    careless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    careless.check_hostname, careless.verify_mode = False, ssl.CERT_NONE
    with careless.wrap_socket(wire.tunnel(proxy, tls_judge.host, tls_judge.port)) as sock:
        assert json.load(wire.request(sock, "/get?nonce=1"))["args"] == {"nonce": "1"}
    assert tls_judge.requests == 0
