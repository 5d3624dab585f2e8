"""The quirks of proxies that we did not write."""

import pytest

from apps.proxies.models import Proxy
from tests.support.peers import microsocks, tinyproxy

pytestmark = pytest.mark.peers


@pytest.fixture(params=[tinyproxy, microsocks])
def peer(request):
    with request.param("vendor", "secret") as peer:
        yield peer


def test_uploads_arrive_and_the_login_does_not(relay, peer, site):
    relay.add(peer)
    connection = relay.connect()
    assert connection.send(relay.request(site.url, method="POST", body=b"sized")).reply().body == b"sized"
    connection.send(
        relay.request(site.url, "Transfer-Encoding: chunked", "Expect: 100-continue", method="PUT")
    )
    assert " 100 " in connection.head()
    assert connection.send("3\r\nabc\r\n0\r\n\r\n").reply().body == b"abc"
    assert not any("Proxy-Authorization" in headers for _, _, headers, _ in site.seen)


def test_a_dead_site_is_our_502_and_not_the_proxys_fault(relay, peer, site):
    relay.add(peer)
    site.stop()
    assert relay.fetch(site.url).error == "all_attempts_failed"
    assert " 502 " in relay.tunnel(site)[1]
    relay.flush()
    assert Proxy.objects.get().failure_count == 0


def test_a_wrong_login_is_hidden_from_the_client(relay, peer, site, lab):
    relay.add(peer, password="wrong")
    [good] = relay.add(lab.proxy())
    assert relay.fetch(site.url).proxy_id == good


def test_a_working_proxy_answers_the_probe(relay, peer):
    relay.add(peer)
    router = relay.port.context.router
    [exit] = router.pool.exits.values()
    relay.run(router.reputation._probe(exit))
    assert not exit.found_silent_at
