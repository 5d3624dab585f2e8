from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connections, transaction

from apps.core.models import Alert
from apps.ops.lab import Behaviour
from apps.ops.lab.provider import LabProvider
from apps.providers import assignment, tasks
from apps.providers.models import ProviderAccount
from apps.proxies.models import DailyStat, Proxy
from tests.providers.building import add_account, add_provider, add_proxy
from tests.support.waiting import eventually


@pytest.fixture(autouse=True)
def _no_cool_down(settings):
    settings.GATEWAY_COOLDOWN = 0


def made_up_proxies(count, **fields):
    fields = {"host": "127.0.0.1", "status": "active"} | fields
    return [Proxy.objects.create(port=Proxy.objects.count() + 1, **fields) for _ in range(count)]


def test_each_account_keeps_its_own_proxy_and_the_pool_learns_its_tokens(start_gateway, lab):
    upstream = LabProvider(lab, ["sk-1", "sk-2"], tls=True)
    provider = add_provider(upstream.openai_url)
    exits = {
        add_proxy(each).pk: each.exit_ip
        for each in (lab.proxy(username="u", password="p"), lab.proxy("socks5"))
    }
    for key in upstream.keys:
        add_account(provider, key, egress="pool")
    gateway = start_gateway()
    assert all(gateway.chat().ok for _ in range(6))
    routes = {
        account.auth_data["api_key"]: exits[account.proxy_id] for account in ProviderAccount.objects.all()
    }
    assert Counter((call.key, call.peer) for call in upstream.calls) == dict.fromkeys(routes.items(), 3)
    assert len(set(routes.values())) == 2
    gateway.stop()
    assert list(DailyStat.objects.values_list("requests", "tokens")) == [(3, 24)] * 2
    assert list(ProviderAccount.objects.exclude(last_used_at=None).values_list("usage_count")) == [(3,)] * 2


def test_after_max_failures_an_account_moves_and_staff_can_see_why(start_gateway, provider, upstream, lab):
    first, second = lab.proxies(2)
    account = add_account(provider, proxy=add_proxy(first))
    spare = add_proxy(second)
    gateway = start_gateway()

    def call_through(behaviour):
        first.become(behaviour)
        status = gateway.chat().status_code
        gateway.refresh()
        return status

    fates = [Behaviour.DEAD, Behaviour.DEAD, Behaviour.ELITE, *[Behaviour.DEAD] * 4]
    assert list(map(call_through, fates)) == [502, 502, 200, 502, 502, 502, 200]
    assert [call.peer for call in upstream.calls] == [first.exit_ip, second.exit_ip]
    change = account.proxy_changes.get()
    assert (change.old_proxy, change.new_proxy, change.reason) == (
        first.url,
        str(spare),
        "Failures in a row: 3",
    )


def test_a_provider_that_is_down_costs_its_accounts_no_proxy(start_gateway, provider, upstream, lab):
    account = add_account(provider, proxy=add_proxy(lab.proxy("socks5")), max_failures=1)
    add_proxy(lab.proxy())
    upstream.site.stop()
    gateway = start_gateway()
    assert gateway.chat().status_code == 502
    gateway.refresh()
    gateway.stop()
    assert not account.proxy_changes.exists()
    assert not Proxy.objects.filter(failure_count__gt=0).exists()


def test_a_proxy_that_intercepts_tls_is_sent_no_credentials(start_gateway, lab):
    upstream = LabProvider(lab, ["sk-first-key"], tls=True)
    add_account(add_provider(upstream.openai_url), proxy=add_proxy(lab.proxy("http", Behaviour.INTERCEPTING)))
    reply = start_gateway().chat()
    assert (reply.status_code, "certificate is not trusted" in reply.text) == (502, True)


def test_an_account_without_a_usable_proxy_never_goes_direct(start_gateway, provider, upstream, lab):
    add_account(provider, egress="pool", max_failures=None)
    gateway = start_gateway()
    assert "waiting for a proxy" in gateway.chat().text
    tasks.review_accounts()
    assert "needs a working proxy" in Alert.objects.get(resolved_at=None).message

    add_proxy(lab_proxy := lab.proxy())
    eventually(lambda: gateway.chat().ok)
    tasks.review_accounts()
    assert not Alert.objects.filter(resolved_at=None).exists()

    for change, cause in [({"is_leased": True}, "is leased"), ({"is_enabled": False}, "is disabled")]:
        Proxy.objects.update(**change)
        gateway.refresh()
        assert cause in gateway.chat().text
    Proxy.objects.all().delete()
    gateway.refresh()
    assert gateway.chat().status_code == 503
    assert [call.peer for call in upstream.calls] == [lab_proxy.exit_ip]


def test_a_base_url_changed_to_clear_text_stops_its_proxied_accounts(start_gateway, lab):
    add_account(add_provider("http://api.test/v1"), proxy=add_proxy(proxy := lab.proxy()))
    assert "in clear text" in start_gateway().chat().text
    assert proxy.connections == 0


def test_a_proxys_hourly_limit_binds_the_gateway(start_gateway, provider, lab):
    add_account(provider, proxy=add_proxy(lab.proxy(), max_requests_per_hour=2))
    gateway = start_gateway()
    assert [gateway.chat().status_code for _ in range(3)] == [200, 200, 429]


def test_the_pool_spreads_accounts_and_keeps_to_the_cap(provider, settings):
    settings.GATEWAY_ACCOUNTS_PER_PROXY = 2
    proxies = made_up_proxies(2)
    made_up_proxies(1, status="dead"), made_up_proxies(1, host="proxy.example")
    for _ in range(5):
        add_account(provider, egress="pool")
    assignment.review()
    held = Counter(ProviderAccount.objects.values_list("proxy", flat=True))
    assert held == {proxies[0].pk: 2, proxies[1].pk: 2, None: 1}


def test_an_account_prefers_a_proxy_that_no_lease_can_take(provider):
    made_up_proxies(assignment.CANDIDATES, score=0.9)
    (kept,) = made_up_proxies(1, score=0.5, is_leasable=False)
    account = add_account(provider, egress="pool")
    assignment.review()
    assert kept.provider_accounts.get() == account


@pytest.mark.parametrize("egress", ["pool", "assigned"])
def test_leases_take_every_proxy_but_the_accounts_and_its_calls_go_on(
    start_gateway, provider, upstream, lab, api, staff_api, egress
):
    best = lab.proxy()
    kept, other = add_proxy(best, score=0.9), add_proxy(lab.proxy(), score=0.5)
    account = {"provider": provider.pk, "label": "Main", "auth_data": {"api_key": "sk-first-key"}}
    route = {"egress": egress, "proxy": kept.pk if egress == "assigned" else None}
    assert staff_api.post("/api/admin/provider-accounts", account | route).status_code == 201
    gateway = start_gateway()

    assert api.post("/api/leases").json()["proxy_id"] == str(other.pk)
    assert api.post("/api/leases").status_code == 503
    gateway.refresh()
    assert gateway.chat().ok
    assert [call.peer for call in upstream.calls] == [best.exit_ip]


def test_an_account_passes_over_a_proxy_that_is_being_leased(transactional_db, provider):
    (best,), (other,) = made_up_proxies(1, score=0.9), made_up_proxies(1, score=0.5)
    account = add_account(provider, egress="pool")
    with ThreadPoolExecutor(1) as relay, transaction.atomic():
        Proxy.objects.filter(pk=best.pk).update(is_leased=True)
        relay.submit(assignment.review).result(timeout=60)
        relay.submit(connections.close_all).result()
    assert other.provider_accounts.get() == account
    assert Proxy.objects.get(is_leasable=True) == best


def test_only_an_account_that_may_move_leaves_a_bad_proxy(provider):
    (disabled,), (failing,), (good,) = (
        made_up_proxies(1, is_enabled=False),
        made_up_proxies(1),
        made_up_proxies(1),
    )
    Proxy.objects.filter(pk=failing.pk).update(consecutive_failures=4)
    accounts = [
        add_account(provider, proxy=disabled, egress="pool"),
        add_account(provider, proxy=disabled),
        add_account(provider, proxy=failing, proxy_failures=9, max_failures=None),
    ]
    assignment.review()
    assert [ProviderAccount.objects.get(pk=each.pk).proxy for each in accounts] == [good, disabled, failing]


def test_an_idle_account_leaves_a_proxy_that_keeps_failing_its_checks(provider):
    (dead,), (good,) = made_up_proxies(1, status="dead", checks_failed_in_a_row=3), made_up_proxies(1)
    account = add_account(provider, proxy=dead, egress="pool")
    add_account(provider, proxy=dead, egress="pool", max_failures=4)
    assignment.review()
    assert (good.provider_accounts.get(), dead.provider_accounts.count()) == (account, 1)
    assert account.proxy_changes.get().reason == "The proxy failed its checks"
