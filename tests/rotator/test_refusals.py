import pytest

from apps.accounts import keys
from apps.accounts.models import ApiKey
from apps.blocklist import entries, publishing
from apps.core.outbound.policy import NetworkPolicy
from tests.support.waiting import eventually


@pytest.fixture
def proxy(lab):
    return lab.proxy()


def test_a_missing_or_wrong_key_is_challenged(relay, proxy, site):
    relay.add(proxy)
    logins = ["X: y", "Proxy-Authorization: Basic !", f"Proxy-Authorization: Bearer {relay.key}"]
    logins += [relay.login(key="og_" + "a" * 48), relay.login(key="\0"), relay.login(relay.key, "swapped")]
    for login in logins:
        for line in (f"GET {site.url}", f"CONNECT localhost:{site.port}"):
            reply = relay.connect().send(f"{line} HTTP/1.1\r\n{login}\r\n\r\n").reply()
            assert (reply.status, reply.headers["Proxy-Authenticate"][:5]) == (407, "Basic")
            assert relay.key.encode() not in reply.body
    assert proxy.connections == 0


def test_a_kept_alive_connection_needs_the_key_for_each_request(relay, proxy, site):
    relay.add(proxy)
    connection = relay.connect()
    assert connection.send(relay.request(site.url)).reply().status == 200
    assert connection.send(f"GET {site.url} HTTP/1.1\r\n\r\n").reply().status == 407


def test_revoking_a_key_ends_its_tunnels_and_its_requests(relay, proxy, site, echo):
    relay.add(proxy)
    kept_alive, (tunnel, _) = relay.connect(), relay.tunnel(echo)
    assert kept_alive.send(relay.request(site.url)).reply().status == 200
    keys.revoke(ApiKey.objects.all())
    assert tunnel.is_closed()
    assert kept_alive.send(relay.request(site.url)).reply().status == 407


def test_a_misspelt_option_is_named_even_to_a_connect_client(relay, site):
    reply = relay.fetch(site.url, user="me-contry-us")
    assert (reply.status, reply.error) == (400, "bad_option")
    assert b"'contry'" in reply.body
    assert "'contry'" in relay.tunnel(site, user="me-contry-us")[1].splitlines()[0]


def test_a_listed_site_is_refused_in_any_spelling_and_its_tunnels_are_cut(relay, proxy, echo):
    relay.add(proxy)
    tunnel, _ = relay.tunnel(f"casino.example:{echo.port}")
    assert tunnel.send("ping").file.read(4) == b"ping"
    entries.add("casino.example")
    publishing.publish()
    assert tunnel.is_closed()
    for host in ("casino.example", "WWW.Casino.Example.", "casino%2Eexample", "ｃasino。example"):
        assert relay.fetch(f"http://{host}/").error == "blocklisted"
        assert " 403 " in relay.tunnel(f"{host}:443")[1]
    assert relay.socks("www.casino.example", 443)[1] == 2
    assert proxy.requests == 1


def test_an_address_outside_the_networks_is_refused_in_any_spelling(relay, proxy, site, settings):
    settings.OUTBOUND_POLICY = NetworkPolicy.parse(f"{proxy.host}/32")
    relay.add(proxy)
    spellings = "127.0.0.1 127.1 2130706433 0x7f.1 0177.0.0.1 127.0.0.1. %31%32%37.1 ①②⑦.0.0.1 localhost"
    for host in [*spellings.split(), "a.LOCALHOST.", "[::1]", "[::ffff:127.0.0.1]", "[::ffff:7f00:1]"]:
        assert relay.fetch(f"http://{host}:{site.port}/").error == "outside_networks", host
        assert " 403 " in relay.tunnel(f"{host}:{site.port}")[1]
    assert relay.socks(b"\1\x7f\0\0\1", site.port)[1] == relay.socks("0x7f.1", site.port)[1] == 2
    assert proxy.connections == 0


def test_mail_ports_are_closed(relay):
    for port in (25, 465, 587, "0025"):
        assert "port_closed" in relay.tunnel(f"mail.test:{port}")[1]
        assert relay.fetch(f"http://mail.test:{port}/").status == 403


def test_malformed_requests_are_refused_and_reach_no_proxy(relay, proxy, site):
    relay.add(proxy)
    both = ["Content-Length: 5", "Transfer-Encoding: chunked"]
    for status, request in [
        (400, relay.request(site.url, *both, method="POST")),
        (400, relay.request("/admin")),
        (400, relay.request("https://shop.test/")),
        (400, relay.request("shop.test", method="CONNECT")),
        (400, b"\x16\x03\x01\x02\x00"),
        (400, b"GET http://shop.test/ HTTP/1.1\n\n"),
        (405, relay.request(site.url, method="TRACE")),
        (431, relay.request(site.url, "X: " + "y" * 2**20)),
    ]:
        connection = relay.connect().send(request)
        assert connection.reply().status == status
        assert connection.is_closed()
    assert proxy.connections == 0


def test_a_broken_chunk_never_completes_the_request(relay, proxy, site):
    relay.add(proxy)
    request = relay.request(site.url, "Transfer-Encoding: chunked", method="POST")
    assert relay.connect().send(request + b"3\r\nabcdef\r\n0\r\n\r\n").reply().status == 400
    assert site.seen == []


def test_slow_and_idle_clients_are_sent_away(relay, proxy, site, settings):
    settings.PROXY_CLIENT_TIMEOUT = 0.4
    relay.add(proxy)
    with relay.frozen():
        silent, half_a_head, half_a_login = (relay.connect().send(sent) for sent in ("", "GET ht", "\5"))
        half_a_body = relay.connect().send(relay.request(site.url, "Content-Length: 9", method="POST"))
        resting = relay.connect().send(relay.request(site.url))
    assert [it.reply().status for it in (silent, half_a_head, half_a_body, resting)] == [408, 408, 408, 200]
    assert all(it.is_closed() for it in (silent, half_a_head, half_a_body, half_a_login, resting))


def test_connections_are_capped_for_each_key(relay, proxy, site, echo, user, settings):
    settings.PROXY_CONNECTIONS_PER_KEY = 2
    relay.add(proxy)
    tunnels = [relay.tunnel(echo)[0], relay.socks("localhost", echo.port)[0]]
    assert relay.fetch(site.url).status == 429
    assert relay.fetch(site.url, key=keys.issue(user)[1]).status == 200
    tunnels[0].close()
    eventually(lambda: relay.fetch(site.url).status == 200)
