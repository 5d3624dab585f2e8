import os
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from apps.ops.lab import Behaviour
from tests.support.waiting import eventually


@pytest.mark.parametrize("protocol", ["http", "socks5"])
def test_a_client_that_has_finished_sending_still_gets_its_answer(relay, lab, echo, protocol):
    relay.add(lab.proxy(protocol))
    connection = relay.connect().send(relay.request(f"localhost:{echo.port}", method="CONNECT") + b"early ")
    assert " 200 " in connection.finish().head()
    assert connection.file.read() == b"early bye"


def test_a_site_that_has_finished_sending_still_hears_the_client(relay, lab):
    heard = []

    async def greet(reader, writer):
        writer.write(b"welcome")
        writer.write_eof()
        heard.append(await reader.read())

    relay.add(lab.proxy("socks5"))
    connection, _ = relay.tunnel(lab.server(greet))
    assert connection.file.read() == b"welcome"
    connection.send("thanks").close()
    assert eventually(lambda: heard) == [b"thanks"]
    eventually(lambda: not relay.port.clients)


def test_much_data_passes_both_ways_at_once(relay, lab, echo):
    relay.add(lab.proxy())
    data, (connection, _) = os.urandom(20_000_000), relay.tunnel(echo)
    with ThreadPoolExecutor() as sender:
        sender.submit(connection.send, data)
        assert connection.file.read(len(data)) == data


def test_tls_ends_at_the_site_and_avoids_proxies_known_to_meddle(relay, lab):
    relay.add(meddler := lab.proxy("http", Behaviour.INTERCEPTING), supports_tls=False)
    relay.add(honest := lab.proxy())
    judge, trust = lab.judge(tls=True), ssl.create_default_context(cafile=lab.ca_file)
    with trust.wrap_socket(relay.tunnel(judge)[0].socket, server_hostname=judge.host) as tls:
        tls.sendall(b"GET /get HTTP/1.0\r\n\r\n")
        assert honest.exit_ip.encode() in tls.recv(4096)
    assert meddler.connections == 0


def test_an_idle_tunnel_is_closed(relay, lab, echo, settings):
    settings.PROXY_IDLE_TIMEOUT = 0.3
    relay.add(lab.proxy())
    connection, head = relay.tunnel(echo)
    assert " 200 " in head
    assert connection.is_closed()


def test_a_tunnel_whose_proxy_is_cut_ends_with_a_reset(relay, lab, echo):
    relay.add(proxy := lab.proxy())
    connection, _ = relay.tunnel(echo)
    proxy.become(Behaviour.DEAD)
    with pytest.raises(ConnectionResetError):
        connection.file.read()


def test_socks_clients_get_the_nearest_code_for_each_refusal(relay, lab, echo):
    assert relay.socks("localhost", echo.port)[1] == 1  # No proxy.
    relay.add(lab.proxy("socks5"))
    assert relay.socks(b"\1\x7f\0\0\1", echo.port)[1] == 0
    assert relay.socks("localhost", echo.port, key="og_" + "a" * 48)[1] is None
    assert relay.socks("localhost", echo.port, user="me-contry-us")[1] is None
    assert relay.socks("localhost", 25)[1] == 2
    assert relay.socks("a\r\nb.test", 80)[1] == 2
    assert relay.socks("localhost", echo.port, command=3)[1] == 7
    assert relay.socks(b"\x09", echo.port)[1] == 8
    echo.stop()
    assert relay.socks("localhost", echo.port)[1] == 5


@pytest.mark.parametrize(("behaviour", "code"), [(Behaviour.DEAD, 1), (Behaviour.NO_CONNECT, 2)])
def test_a_proxys_own_failure_is_not_reported_as_the_sites(relay, lab, echo, behaviour, code):
    relay.add(lab.proxy("http", behaviour))
    assert relay.socks("localhost", echo.port)[1] == code


def test_socks_without_a_password_is_refused(relay):
    assert relay.connect().send(b"\5\1\0").file.read() == b"\5\xff"
    assert relay.connect().send(b"\4\1\0\x50\x7f\0\0\1me\0").file.read()[:2] == b"\0\x5b"


def test_draining_finishes_what_is_under_way_and_takes_nothing_new(relay, lab, site, echo, monkeypatch):
    monkeypatch.setattr("apps.rotator.port.DRAIN_SECONDS", 60)
    relay.add(lab.proxy())
    resting, (tunnel, _) = relay.connect(), relay.tunnel(echo)
    assert resting.send(relay.request(site.url)).reply().status == 200

    stopping = relay.begin_to_stop()
    assert resting.is_closed()
    with pytest.raises(ConnectionRefusedError):
        relay.connect()
    assert tunnel.send("still here").file.read(10) == b"still here"
    assert not stopping.done()
    tunnel.close()
    stopping.result()
