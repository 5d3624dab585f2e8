import json
import socket

import pytest

from apps.ops.lab import Behaviour, loopback
from tests.ops.lab import wire


def test_the_judge_sees_the_proxys_own_address(lab, judge, protocol):
    proxy = lab.proxy(protocol)
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip == proxy.host
    assert (proxy.connections, proxy.requests) == (1, 1)


@pytest.mark.parametrize("name", ["localhost", "a.localhost", "Shop.TEST", "www.shop.example."])
def test_local_names_are_resolved_by_the_proxy(lab, echo, protocol, name):
    proxy = lab.proxy(protocol)
    with wire.tunnel(proxy, name, echo.port) as sock:
        sock.sendall(b"ping")
        assert wire.read(sock, 4) == b"ping"
    assert proxy.targets == [f"{name}:{echo.port}"]


@pytest.mark.parametrize("host", ["192.0.2.1", "2001:db8::1", "::ffff:192.0.2.1", "0.0.0.0", "shop.invalid"])
def test_nothing_else_stands_for_loopback(host):
    assert loopback.resolve(host) is None


@pytest.mark.parametrize(
    ("protocol", "unknown", "closed"), [("http", 502, 502), ("socks4", 0x5B, 0x5B), ("socks5", 4, 5)]
)
def test_an_unreachable_target_gets_the_protocols_code(lab, echo, protocol, unknown, closed):
    proxy = lab.proxy(protocol)
    with pytest.raises(wire.Refused, match=f"^{unknown}$"):
        wire.tunnel(proxy, "shop.invalid", echo.port)
    echo.stop()
    with pytest.raises(wire.Refused, match=f"^{closed}$"):
        wire.tunnel(proxy, echo.host, echo.port)


@pytest.mark.parametrize(
    ("protocol", "wrong", "code"),
    [
        ("http", ("", ""), 407),
        ("http", ("me", "guess"), 407),
        ("socks4", ("you", ""), 0x5D),
        ("socks5", ("", ""), 0xFF),
        ("socks5", ("me", "guess"), 1),
    ],
)
def test_only_the_right_credentials_open_a_tunnel(lab, echo, protocol, wrong, code):
    proxy = lab.proxy(protocol, username="me", password="p@ss:ü")
    with pytest.raises(wire.Refused, match=f"^{code}$"):
        wire.tunnel(proxy, echo.host, echo.port, *wrong)
    wire.tunnel(proxy, echo.host, echo.port, "me", "p@ss:ü").close()
    assert (proxy.connections, proxy.requests) == (2, 1)


def test_ipv6_works_on_both_sides(lab, judge, protocol):
    proxy = lab.proxy(protocol, host="::1")
    assert proxy.url == f"{protocol}://[::1]:{proxy.port}"
    assert wire.verdict(proxy, lab.judge(host="::1").url)["origin"] == "::1"
    assert wire.verdict(proxy, judge.url)["origin"] == proxy.exit_ip


def test_a_tunnel_carries_verified_tls_for_any_name(lab, protocol):
    proxy, judge = lab.proxy(protocol), lab.judge(tls=True)
    with wire.secure(wire.tunnel(proxy, "shop.test", judge.port), "shop.test", lab.ca_file) as sock:
        assert json.load(wire.request(sock, "/get"))["origin"] == proxy.exit_ip


def test_a_tls_proxy_has_a_certificate_for_its_address(lab, judge, protocol):
    proxy = lab.proxy(protocol, tls=True)
    secured = wire.secure(wire.connect(proxy), proxy.host, lab.ca_file)
    with wire.tunnel(proxy, judge.host, judge.port, sock=secured) as sock:
        assert json.load(wire.request(sock, "/get"))["origin"] == proxy.exit_ip


def test_the_target_can_answer_after_the_client_half_closes(lab, protocol):
    async def count(reader, writer):
        writer.write(b"%d" % len(await reader.read()))

    server = lab.server(count)
    with wire.tunnel(lab.proxy(protocol), server.host, server.port) as sock:
        sock.sendall(bytes(3_000_000))
        sock.shutdown(socket.SHUT_WR)
        assert wire.read_all(sock) == b"3000000"


def test_a_target_that_speaks_first_is_heard_after_the_handshake(lab, protocol):
    async def greet(reader, writer):
        writer.write(b"220 ready")

    server = lab.server(greet)
    with wire.tunnel(lab.proxy(protocol), server.host, server.port) as sock:
        assert wire.read_all(sock) == b"220 ready"


@pytest.mark.parametrize(
    ("protocol", "handshake"),
    [
        ("http", lambda port: b"CONNECT localhost:%d HTTP/1.1\r\n\r\n" % port),
        ("socks4", lambda port: b"\4\1" + port.to_bytes(2) + b"\x7f\0\0\1\0"),
        ("socks5", lambda port: b"\5\1\0\5\1\0\1\x7f\0\0\1" + port.to_bytes(2)),
    ],
)
def test_bytes_and_a_half_close_sent_ahead_of_the_handshake_arrive(lab, echo, protocol, handshake):
    with wire.connect(lab.proxy(protocol, Behaviour.SLOW, delay=0.02)) as sock:
        sock.sendall(handshake(echo.port) + b"early")
        sock.shutdown(socket.SHUT_WR)
        assert wire.read_all(sock).endswith(b"early")


def test_a_client_that_does_not_read_is_stopped_from_writing(lab, echo, protocol):
    with wire.tunnel(lab.proxy(protocol), echo.host, echo.port) as sock:
        sock.settimeout(0.2)
        with pytest.raises(TimeoutError):
            [sock.sendall(bytes(1 << 20)) for _ in range(200)]


@pytest.mark.parametrize("protocol", ["socks4", "socks5"])
def test_a_socks_proxy_hangs_up_on_http(lab, protocol):
    with wire.connect(lab.proxy(protocol)) as sock:
        sock.sendall(b"GET http://localhost/ HTTP/1.1\r\n\r\n")
        assert wire.read_all(sock) == b""
