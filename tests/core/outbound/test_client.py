import asyncio
import gzip
import json

import pytest
import uvloop
from aiohttp import web

from apps.core.outbound.client import Client
from apps.core.outbound.dialer import Dialer, deadline_in
from apps.core.outbound.downloads import configured_dialer, download
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.core.outbound.handshakes import Upstream
from apps.core.outbound.policy import NetworkPolicy
from apps.ops.lab import Behaviour


def get(url, via=None, **options):
    async def run():
        async with Client(configured_dialer(), via) as client:
            return await client.get(url, **{"limit": 2**20, "timeout": 30} | options)

    return uvloop.run(run())


def failure_of(url, via=None, **options):
    with pytest.raises(OutboundError) as caught:
        get(url, via, **options)
    return caught.value.failure, caught.value.blame


def upstream(proxy, use_tls=False):
    return Upstream(proxy.host, proxy.port, proxy.protocol, proxy.username, proxy.password, use_tls)


def answering(lab, make_response, **options):
    async def handler(request):
        return make_response(request)

    return lab.site(handler, **options)


@pytest.mark.parametrize("protocol", ["http", "socks4", "socks5"])
@pytest.mark.parametrize("site_tls", [False, True])
@pytest.mark.parametrize("proxy_tls", [False, True])
def test_any_proxy_reaches_any_site_and_keeps_its_credentials(lab, protocol, site_tls, proxy_tls):
    proxy = lab.proxy(protocol, username="me", password="p@ss:%", tls=proxy_tls)
    seen = json.loads(get(lab.judge(tls=site_tls).url, upstream(proxy, proxy_tls)).body)
    assert seen["origin"] == proxy.exit_ip
    assert "proxy-authorization" not in {name.lower() for name in seen["headers"]}


@pytest.mark.parametrize("protocol", ["http", "socks4", "socks5"])
def test_the_proxy_resolves_a_name_that_we_do_not(lab, protocol):
    proxy, site = lab.proxy(protocol), answering(lab, lambda request: web.Response(text=request.host))
    assert (
        get(f"http://shop.example:{site.port}/", upstream(proxy)).body == f"shop.example:{site.port}".encode()
    )


@pytest.mark.parametrize(("login", "connections"), [({}, 1), ({"username": "me", "password": "secret"}, 3)])
def test_a_connection_that_carried_an_http_proxys_login_is_not_used_again(lab, login, connections):
    proxy, url = lab.proxy(**login), lab.judge().url

    async def run():
        async with Client(configured_dialer(), upstream(proxy)) as client:
            return [(await client.get(url, limit=2**20, timeout=30)).status for _ in range(3)]

    assert (uvloop.run(run()), proxy.connections) == ([200] * 3, connections)


def test_a_redirect_that_is_not_utf8_is_followed_byte_for_byte(lab):
    async def serve(reader, writer):
        path = (await reader.readuntil(b"\r\n\r\n")).split()[1]
        writer.write(b"HTTP/1.0 %d X\r\nLocation: /th\xe9\r\n\r\n%s" % (302 if path == b"/" else 200, path))

    assert get(f"http://127.0.0.1:{lab.server(serve).port}/").body == b"/th%E9"


def test_a_name_is_not_even_looked_up_when_only_loopback_is_allowed():
    assert failure_of("http://shop.example/") == (Failure.NOT_ALLOWED, Blame.US)


def test_a_name_is_checked_by_the_address_it_resolves_to(lab, monkeypatch):
    site = answering(lab, lambda request: web.Response())

    async def to_loopback(self, host, port, **options):
        return [(2, 1, 6, "", ("127.0.0.1", 0))]

    monkeypatch.setattr(uvloop.Loop, "getaddrinfo", to_loopback)

    async def connect(networks):
        dialer = Dialer(NetworkPolicy.parse(networks))
        (await dialer.open("shop.example", site.port, deadline=deadline_in(30))).close()

    uvloop.run(connect("public,127.0.0.1"))
    with pytest.raises(OutboundError, match="outside OUTGATE_OUTBOUND_NETWORKS"):
        uvloop.run(connect("public"))


def test_each_redirect_is_checked(lab, settings):
    forbidden = lab.judge(host="127.0.0.2")
    site = answering(lab, lambda request: web.Response(status=302, headers={"Location": forbidden.url}))
    settings.OUTBOUND_POLICY = NetworkPolicy.parse("127.0.0.1")
    assert failure_of(site.url) == (Failure.NOT_ALLOWED, Blame.US)
    assert forbidden.requests == 0


@pytest.mark.parametrize(
    ("location", "failure"), [("/", Failure.REDIRECTS), ("file:///x", Failure.NOT_ALLOWED)]
)
def test_a_redirect_that_leads_nowhere_is_the_sites_fault(lab, location, failure):
    site = answering(lab, lambda request: web.Response(status=302, headers={"Location": location}))
    assert failure_of(site.url) == (failure, Blame.SITE)


def test_credentials_do_not_follow_a_redirect_to_another_origin(lab):
    elsewhere = lab.judge()

    def redirect(request):
        assert request.headers["Authorization"] == "Basic bWU6c2VjcmV0"
        return web.Response(
            status=302, headers={"Location": "/next" if request.path == "/" else elsewhere.url}
        )

    site = answering(lab, redirect)
    seen = json.loads(get(f"http://me:secret@{site.host}:{site.port}/").body)
    assert "authorization" not in {name.lower() for name in seen["headers"]}


def test_the_limit_counts_decoded_bytes(lab):
    bomb = gzip.compress(bytes(50 * 2**20))
    site = answering(lab, lambda request: web.Response(body=bomb, headers={"Content-Encoding": "gzip"}))
    assert failure_of(site.url) == (Failure.TOO_LARGE, Blame.SITE)


def test_a_dripping_reply_ends_at_the_deadline(lab):
    proxy = lab.proxy("http", Behaviour.DRIPPING, delay=0.01)
    assert failure_of(lab.judge().url, upstream(proxy), timeout=0.3) == (Failure.TIMEOUT, Blame.PATH)


def test_a_reply_that_is_cut_short_is_an_error(lab):
    async def cut(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\nhalf")
        writer.close()

    assert failure_of(f"http://127.0.0.1:{lab.server(cut).port}/") == (Failure.PROTOCOL, Blame.SITE)


def test_an_untrusted_certificate_is_refused(lab, settings):
    url = lab.judge(tls=True).url
    settings.CA_FILE = ""
    assert failure_of(url) == (Failure.CERTIFICATE, Blame.SITE)


def test_proxy_variables_are_ignored(lab, monkeypatch):
    proxy = lab.proxy()
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.delenv("no_proxy", raising=False)
    download(lab.judge().url, limit=2**20)
    assert proxy.connections == 0


@pytest.mark.parametrize("protocol", ["http", "socks5"])
def test_blame_follows_how_far_the_connection_got(lab, protocol):
    judge, gone = lab.judge(), lab.judge(tls=True)
    gone.stop()
    locked = lab.proxy(protocol, username="me", password="secret")
    assert failure_of(judge.url, upstream(lab.proxy(protocol, Behaviour.DEAD))) == (
        Failure.REFUSED,
        Blame.PROXY,
    )
    assert failure_of(judge.url, Upstream(locked.host, locked.port, protocol)) == (Failure.AUTH, Blame.PROXY)
    assert failure_of(gone.url, upstream(lab.proxy(protocol)))[1] == Blame.PATH
    assert failure_of(gone.url) == (Failure.REFUSED, Blame.SITE)


@pytest.mark.parametrize("interim", [b"", b"HTTP/1.1 100 Continue\r\n\r\n"])
def test_bytes_that_arrive_with_the_end_of_a_handshake_are_kept(lab, interim):
    async def eager(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(interim + b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhello")
        await reader.read()

    server = lab.server(eager)

    async def run():
        via = Upstream(server.host, server.port, "http")
        stream = await configured_dialer().open("shop.example", 22, via=via, deadline=deadline_in(30))
        try:
            return await asyncio.wait_for(stream.read_exactly(5), 30)
        finally:
            stream.close()

    assert uvloop.run(run()) == b"hello"


def test_a_host_cannot_smuggle_a_line_into_a_handshake():
    with pytest.raises(OutboundError, match="not valid"):
        configured_dialer().check_target("shop.example\r\nX: y")
