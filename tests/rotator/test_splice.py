"""An open tunnel: back-pressure, the idle limit, and how each direction ends."""

import asyncio
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from apps.ops.lab.listener import reset
from tests.support.tls import client_hello
from tests.support.waiting import eventually

# More than the sockets between a site and a client hold.
FLOOD = 2**27


@pytest.fixture
def tunnel_to(relay, lab):
    """The server is its own proxy, so that nothing stands between it and the port."""

    def open_tunnel(serve):
        async def answer_connect(reader, writer):
            await reader.readuntil(b"\r\n\r\n")
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            await serve(reader, writer)

        server = lab.server(answer_connect)
        relay.add(
            SimpleNamespace(host=server.host, port=server.port, protocol="http", username="", password="")
        )
        return relay.tunnel(server)[0]

    return open_tunnel


async def never(*_):
    await asyncio.Event().wait()


def test_a_client_that_reads_nothing_stops_the_site_and_is_cut(relay, tunnel_to, settings):
    settings.PROXY_IDLE_TIMEOUT = 0.5

    async def flood(reader, writer):
        for _ in range(FLOOD // 2**20):
            writer.write(bytes(2**20))
            await writer.drain()
        await never()

    tunnel_to(flood)
    [row] = relay.logged()
    assert 0 < row.bytes_received < FLOOD / 4


def test_a_site_that_reads_nothing_stops_the_client_and_is_cut(relay, tunnel_to, settings):
    settings.PROXY_IDLE_TIMEOUT = 0.5
    with pytest.raises(ConnectionError):
        tunnel_to(never).send(bytes(FLOOD))
    [row] = relay.logged()
    assert (row.outcome, row.error_code) == ("failed", "tunnel_unanswered")
    assert 0 < row.bytes_sent < FLOOD / 4


def test_one_busy_direction_keeps_a_tunnel_open_until_it_falls_silent(tunnel_to, settings):
    settings.PROXY_IDLE_TIMEOUT = 1

    async def drip(reader, writer):
        for _ in range(15):
            writer.write(b".")
            await asyncio.sleep(0.1)
        await never()

    connection = tunnel_to(drip)
    assert connection.file.read(15) == b"." * 15
    with pytest.raises(ConnectionResetError):
        connection.file.read(1)


def test_the_sites_last_bytes_come_before_its_reset(tunnel_to):
    async def break_off(reader, writer):
        await reader.read(1)
        writer.write(b"last words")
        reset(writer.transport)

    connection = tunnel_to(break_off).send("?")
    assert connection.file.read(10) == b"last words"
    with pytest.raises(ConnectionResetError):
        connection.file.read(1)


def test_an_upload_that_had_to_wait_arrives_whole_after_both_sides_have_finished(relay, tunnel_to):
    data, may_read, heard = os.urandom(2**25), threading.Event(), []

    async def read_late(reader, writer):
        writer.write(b"done")
        writer.write_eof()
        await asyncio.to_thread(may_read.wait)
        heard.append(await reader.read())

    connection = tunnel_to(read_late)
    assert connection.file.read() == b"done"
    [client] = relay.port.clients
    with ThreadPoolExecutor() as sender:
        sender.submit(lambda: connection.send(data).finish())
        try:
            eventually(lambda: not client.transport.is_reading())
        finally:
            may_read.set()
    assert eventually(lambda: heard) == [data]


def test_what_follows_an_unanswered_hello_goes_after_it(tunnel_to):
    hello, has_hello = client_hello(), threading.Event()

    async def echo_at_the_end(reader, writer):
        first = await reader.readexactly(len(hello))
        has_hello.set()
        writer.write(first + await reader.read())

    connection = tunnel_to(echo_at_the_end).send(hello)
    assert has_hello.wait(60)
    assert connection.send("more").finish().file.read() == hello + b"more"
