import asyncio
import json
import re
import threading

import pytest
from aiohttp import web

from tests.ops.lab import wire


@pytest.fixture
def client(lab):
    with wire.connect(lab.proxy()) as sock:
        yield sock


@pytest.fixture
def mirror(lab):
    async def handler(request):
        port = request.transport.get_extra_info("peername")[1]
        return web.Response(
            body=await request.read(), headers={"X-Port": str(port), "X-Path": request.raw_path}
        )

    return lab.site(handler)


def canned(lab, reply):
    async def handler(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(reply)

    return lab.server(handler)


def test_both_connections_are_kept_alive(client, mirror):
    first, second = (wire.request(client, mirror.url + path).headers for path in ("/a%20b?c=d", "/e"))
    assert first["X-Port"] == second["X-Port"]
    assert (first["X-Path"], second["X-Path"]) == ("/a%20b?c=d", "/e")


def test_the_target_can_change_on_one_connection(client, mirror, judge):
    for _ in range(2):
        assert wire.request(client, mirror.url, "POST", b"one").read() == b"one"
        assert json.load(wire.request(client, judge.url + "?n=2"))["args"] == {"n": "2"}


def test_pipelined_requests_are_answered_in_order(client, judge):
    last = f"GET {judge.url}?n=3 HTTP/1.1\r\nConnection: close\r\n\r\n"
    client.sendall(("".join(f"GET {judge.url}?n={n} HTTP/1.1\r\n\r\n" for n in (1, 2)) + last).encode())
    assert re.findall(rb'"n": "(\d)"', wire.read_all(client)) == [b"1", b"2", b"3"]


@pytest.mark.parametrize(
    "framing", [bytes, lambda body: iter([body[:5], body[5:]])], ids=["length", "chunked"]
)
def test_request_bodies_arrive_whole(client, mirror, framing):
    body = bytes(range(256)) * 20_000
    for _ in range(2):
        assert wire.request(client, mirror.url, "PUT", framing(body)).read() == body


def test_an_interim_reply_is_passed_on(client, mirror):
    client.sendall(f"PUT {mirror.url} HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n".encode())
    assert wire.read_until(client, b"\r\n\r\n").startswith(b"HTTP/1.1 100")
    client.sendall(b"hi")
    assert wire.read_until(client, b"\r\n\r\nhi").startswith(b"HTTP/1.1 200")


def test_a_reply_to_head_ends_without_its_body(client, judge):
    assert int(wire.request(client, judge.url, "HEAD").headers["Content-Length"]) > 0
    assert "origin" in json.load(wire.request(client, judge.url))


def test_a_reply_that_ends_by_closing_leaves_the_client_connected(lab, client):
    server = canned(lab, b"HTTP/1.0 200 OK\r\n\r\nall of it")
    assert [wire.request(client, server.url).read() for _ in range(2)] == [b"all of it"] * 2


def test_an_http_10_client_gets_no_chunks(lab, client):
    server = canned(lab, b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n")
    client.sendall(f"GET {server.url} HTTP/1.0\r\n\r\n".encode())
    assert wire.read_all(client) == b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nhi"


def test_a_reply_cut_short_stays_cut_short(lab, client):
    server = canned(lab, b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n")
    client.sendall(f"GET {server.url} HTTP/1.1\r\n\r\n".encode())
    assert wire.read_all(client).endswith(b"\r\n2\r\nhi\r\n")


@pytest.mark.parametrize("reply", [b"", b"SSH-2.0-server\r\n"])
def test_a_target_that_gives_no_http_reply_is_a_bad_gateway(lab, client, reply):
    assert wire.request(client, canned(lab, reply).url).status == 502


def test_an_unknown_target_is_a_bad_gateway(client, judge):
    assert wire.request(client, f"http://shop.invalid:{judge.port}/").status == 502


@pytest.mark.parametrize("message", [b"GET /get HTTP/1.1\r\n\r\n", b"\5\1\0"])
def test_what_is_not_a_proxy_request_is_a_bad_request(client, message):
    client.sendall(message)
    assert wire.read_all(client).startswith(b"HTTP/1.1 400")


def test_a_slow_reader_holds_the_target_back(lab, client):
    blocked, size = threading.Event(), 100 << 20

    async def download(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % size)
        for _ in range(size >> 20):
            writer.write(bytes(1 << 20))
            alarm = asyncio.get_running_loop().call_later(0.2, blocked.set)
            await writer.drain()
            alarm.cancel()

    response = wire.request(client, lab.server(download).url)
    assert blocked.wait(wire.TIMEOUT)
    assert sum(map(len, iter(lambda: response.read(1 << 20), b""))) == size


def test_an_accepted_upgrade_becomes_a_tunnel(lab, client):
    async def shout(reader, writer):
        if b"Connection: Upgrade" in await reader.readuntil(b"\r\n\r\n"):
            writer.write(b"HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: shout\r\n\r\nready")
            writer.write((await reader.readexactly(2)).upper())

    url = lab.server(shout).url
    client.sendall(f"GET {url} HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: shout\r\n\r\n".encode())
    assert b"Upgrade: shout" in wire.read_until(client, b"\r\n\r\nready")
    client.sendall(b"hi")
    assert wire.read_all(client) == b"HI"


def test_a_declined_upgrade_goes_on_as_http(client, mirror):
    assert wire.request(client, mirror.url, headers={"Connection": "Upgrade", "Upgrade": "x"}).status == 200
    assert wire.request(client, mirror.url, "POST", b"next").read() == b"next"


def test_an_upgrade_with_a_body_is_refused(client, mirror):
    headers = {"Connection": "Upgrade", "Upgrade": "h2c"}
    assert wire.request(client, mirror.url, "POST", b"body", headers).status == 501


def test_credentials_are_demanded_and_never_forwarded(lab, judge):
    proxy = lab.proxy(username="me", password="secret")
    with wire.connect(proxy) as sock, wire.request(sock, judge.url) as refusal:
        assert (refusal.status, refusal.headers["Proxy-Authenticate"]) == (407, 'Basic realm="lab"')
    headers = {"Proxy-Authorization": wire.basic("me", "secret"), "Proxy-Connection": "keep-alive"}
    assert set(wire.verdict(proxy, judge.url, headers=headers)["headers"]) == {"Host", "Accept-Encoding"}
