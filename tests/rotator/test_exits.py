"""Turns, sessions and bans go by exit address, and what one part learns the port obeys."""

from collections import Counter

import pytest

from apps.core.outbound.failures import Blame, Failure
from apps.ops.lab import Behaviour
from apps.proxies import health
from apps.proxies.models import Proxy, SiteBan
from apps.proxies.routing import record
from apps.proxies.scoring import Outcome
from apps.rotator.protocol.usernames import STRATEGIES


@pytest.fixture
def three_addresses(relay, lab):
    """Ten proxies, of which eight leave by the first address."""
    proxies = lab.proxies(10)
    for proxy in proxies[1:8]:
        proxy.exit_ip = proxies[0].exit_ip
    for proxy in proxies:
        relay.add(proxy, exit_ip=proxy.exit_ip)
    return proxies


@pytest.mark.parametrize("strategy", ["round_robin", "lru", "least_busy"])
def test_each_address_gets_as_many_turns(relay, picky, three_addresses, strategy):
    site = picky(tls=False)
    for _ in range(30):
        relay.fetch(site.url, user=f"me-strategy-{strategy}")
    assert list(Counter(site.visitors).values()) == [10, 10, 10]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_address_that_a_site_refuses_is_tried_once(relay, picky, three_addresses, strategy):
    site = picky(three_addresses[0], tls=False)
    statuses = [relay.fetch(site.url, user=f"me-strategy-{strategy}").status for _ in range(60)]
    assert statuses.count(403) == 1


@pytest.mark.parametrize("count", [1, 3])
def test_new_sessions_spread_over_idle_exits_whichever_relay_they_meet(new_relay, lab, site, settings, count):
    settings.PROXY_STRATEGY = "weighted"
    new_relay().add(*lab.proxies(6))
    relays = [new_relay() for _ in range(count)]
    for turn in range(5):
        replies = [relays[n % count].fetch(site.url, user=f"me-session-{turn}x{n}") for n in range(6)]
        assert len({reply.proxy_id for reply in replies}) == 6


def test_sessions_that_start_together_on_two_relays_share_no_exit(new_relay, lab, site, settings):
    settings.PROXY_STRATEGY = "weighted"
    new_relay().add(*lab.proxies(8))
    asked = [
        relay.connect().send(relay.request(site.url, user=f"me-session-s{n}"))
        for n, relay in enumerate([new_relay(), new_relay()] * 4)
    ]
    assert len({connection.reply().proxy_id for connection in asked}) == 8


def test_bans_that_another_part_found_are_obeyed_until_staff_clear_them(relay, lab, picky):
    ids = relay.add(*lab.proxies(6))
    site = picky()
    banned = Proxy.objects.filter(pk__in=ids[:5])
    health.record(
        Outcome.failed(it.pk, Failure.BANNED, Blame.EXIT, site=site.host, exit=str(it.pk)) for it in banned
    )
    relay.catch_up_with_bans()
    assert {relay.fetch_tls(site).proxy_id for _ in range(10)} == {ids[5]}
    record.clear(SiteBan.objects.all())
    relay.catch_up_with_bans()
    assert {relay.fetch_tls(site).proxy_id for _ in range(6)} == set(ids)


def test_what_the_port_learned_outlives_it(new_relay, lab, picky):
    relay = new_relay()
    relay.add(unwelcome := lab.proxy(), lab.proxy())
    site = picky(unwelcome, tls=False)
    assert relay.fetch(site.url).status == 403
    relay.stop()
    relay = new_relay()
    assert {relay.fetch(site.url).status for _ in range(4)} == {200}


def test_a_banned_exit_is_the_last_resort(relay, lab, picky):
    relay.add(proxy := lab.proxy())
    site = picky(proxy, tls=False)
    assert relay.fetch(site.url).status == 403
    site.unwelcome.clear()
    assert relay.fetch(site.url).status == 200


def test_a_page_that_is_forbidden_to_everyone_leaves_no_ban(relay, lab, picky):
    ids = relay.add(*lab.proxies(4))
    site = picky(tls=False)
    for _ in ids:
        relay.fetch(site.url)
    assert {relay.fetch(f"{site.url}/private").status for _ in range(8)} == {403}
    relay.flush()
    relay.catch_up_with_bans()
    assert not SiteBan.objects.live()
    assert {relay.fetch(site.url).proxy_id for _ in ids} == set(ids)


class TestTransparentProxies:
    @pytest.fixture
    def transparent(self, relay, lab):
        return lambda: relay.add(lab.proxy("http", Behaviour.TRANSPARENT), anonymity="transparent")[0]

    def test_carry_tunnels_but_plain_requests_only_when_asked_to(self, relay, lab, site, picky, transparent):
        open_one, [discreet] = transparent(), relay.add(lab.proxy(), anonymity="elite")
        assert {relay.fetch(site.url).proxy_id for _ in range(6)} == {discreet}
        assert relay.fetch(site.url, user="me-anonymity-transparent").proxy_id == open_one
        secure = picky()
        assert {relay.fetch_tls(secure).proxy_id for _ in range(2)} == {open_one, discreet}

    def test_serve_when_nothing_else_fits(self, relay, site, transparent):
        only = transparent()
        assert relay.fetch(site.url).proxy_id == only

    def test_can_be_forbidden(self, relay, site, settings, transparent):
        settings.PROXY_ALLOW_TRANSPARENT = False
        transparent()
        assert relay.fetch(site.url, user="me-anonymity-transparent").status == 503
        assert " 503 " in relay.tunnel(site)[1]


def test_a_proxy_that_allows_only_connect_gets_only_tunnels(relay, lab, site, picky):
    [tunnels_only], [other] = relay.add(lab.proxy(), tunnels_only=True), relay.add(lab.proxy())
    assert {relay.fetch(site.url).proxy_id for _ in range(4)} == {other}
    secure = picky()
    assert {relay.fetch_tls(secure).proxy_id for _ in range(2)} == {tunnels_only, other}


def test_a_page_is_not_taken_for_its_namesake_on_another_port(relay, lab, picky):
    proxies = lab.proxies(5)
    relay.add(*proxies)
    open_site, closed_site = picky(tls=False), picky(*proxies, tls=False)
    for _ in proxies:
        relay.fetch(open_site.url)
    for _ in range(8):
        assert [relay.fetch(closed_site.url).status, relay.fetch(open_site.url).status] == [403, 200]
    relay.flush()
    assert not SiteBan.objects.live()


def test_a_site_that_poses_as_a_vendor_costs_no_proxy_its_health(relay, lab, scripted):
    relay.add(*lab.proxies(2))
    site = scripted(b"HTTP/1.1 402 Payment Required\r\nX-Brd-Error: quota\r\nContent-Length: 0\r\n\r\n")
    for _ in range(6):
        relay.fetch(f"http://{site.host}:{site.port}/")
    relay.flush()
    assert len(site.heads) >= 6
    assert list(Proxy.objects.values_list("failure_count", "breaker_until")) == [(0, None)] * 2


def test_a_tunnel_that_only_opens_bans_no_other_exit_for_everyone(relay, lab, echo):
    relay.add(lab.proxy("http", Behaviour.NO_CONNECT), lab.proxy())
    connection, head = relay.tunnel(f"{echo.host}:{echo.port}")
    assert " 200 " in head
    connection.close()
    assert len(relay.logged()[0].attempts) == 2
    assert not SiteBan.objects.filter(user=None)
