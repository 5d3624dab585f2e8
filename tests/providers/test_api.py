import uuid
from datetime import timedelta
from decimal import Decimal

import pytest
from django.db import connection
from django.utils import timezone

from apps.accounts.models import AuditEntry
from apps.providers import live, request_log, tasks
from apps.providers.models import ModelUsage, Provider, ProviderAccount, RequestLog
from tests.providers.building import add_account, add_entries, add_provider, add_proxy

PROVIDERS, ACCOUNTS = "/api/admin/providers", "/api/admin/provider-accounts"
NEW = {"id": "acme", "name": "Acme", "base_url": "https://api.example/v1", "supported_models": ["a", "b"]}
ACCOUNT = {"provider": "lab", "label": "Main", "auth_data": {"api_key": " sk-first-key\n"}}


def test_a_provider_is_made_with_prices_which_a_patch_replaces(staff_api):
    prices = {"a": {"input": 2.5, "output": 10, "cached": 0}, "*": {"input": 1, "output": 2}}
    made = staff_api.post(PROVIDERS, NEW | {"prices": prices, "aliases": {"fast": "a"}})
    assert made.json()["prices"]["a"] == prices["a"] | {"cache_write": None}
    rates = Provider.objects.get().rates()
    assert (rates["a"].cached, rates["a"].cache_write, rates["b"].output) == (0, Decimal("2.5"), 2)
    patched = staff_api.patch(f"{PROVIDERS}/acme", {"prices": {"b": {"input": 3, "output": 4}}})
    assert list(patched.json()["prices"]) == ["b"]
    assert staff_api.patch(f"{PROVIDERS}/acme", {"id": "other"}).status_code == 400
    assert staff_api.patch(f"{PROVIDERS}/acme", {"prices": {"b": {"input": 3}}}).status_code == 400
    assert staff_api.post(PROVIDERS, NEW).status_code == 400


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"id": "a b"}, "slug"),
        ({"base_url": "ftp://api.example"}, "only http and https"),
        ({"base_url": "https://me:key@api.example"}, "no credentials"),
        ({"api_format": "other"}, "not a valid choice"),
        ({"supported_models": []}, "may not be empty"),
        ({"supported_models": ["a b"]}, "no spaces"),
        ({"aliases": {"x": "c"}}, "not supported"),
        ({"aliases": {"b": "a"}}, "a model already"),
        ({"prices": {"c": {"input": 1, "output": 1}}}, "not a supported model"),
        ({"prices": {"a": {"input": -1, "output": 1}}}, "greater than or equal to 0"),
        ({"prices": {"a": {"input": 1, "output": 1, "cahced": 0}}}, "Unknown field"),
    ],
)
def test_a_bad_provider_is_refused_with_its_cause(staff_api, fields, cause):
    reply = staff_api.post(PROVIDERS, NEW | fields)
    assert (reply.status_code, cause in reply.json()["detail"], Provider.objects.count()) == (400, True, 0)


def test_credentials_are_encrypted_and_never_come_back(staff_api, provider, lab):
    proxy = add_proxy(lab.proxy())
    made = staff_api.post(ACCOUNTS, ACCOUNT)
    assert (made.json()["egress"], made.json()["proxy"]) == ("pool", str(proxy.pk))
    url = f"{ACCOUNTS}/{made.json()['id']}"
    shown = [made, staff_api.patch(url, {"label": "New"}), staff_api.get(f"{ACCOUNTS}?provider=lab")]
    assert shown[2].json()["results"][0]["label"] == "New"
    with connection.cursor() as cursor:
        cursor.execute("SELECT * FROM providers_provideraccount")
        stored = [cursor.fetchall(), list(AuditEntry.objects.values())]
    assert "sk-first" not in str([stored, *(reply.content for reply in shown)])
    assert ProviderAccount.objects.get().auth_data == {"api_key": "sk-first-key"}
    assert staff_api.delete(f"{PROVIDERS}/lab").status_code == 409


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"auth_data": {}}, "Give the key as api_key"),
        ({"auth_data": "sk-secret"}, "Expected a dictionary"),
        ({"auth_data": {"apikey": "sk-secret"}}, "takes only: api_key, token"),
        ({"auth_data": {"api_key": "sk-secret\r\nX: y"}}, "one line"),
        ({"auth_data": {"api_key": "Bearer sk-secret"}}, "no spaces"),
        ({"auth_data": {}, "is_active": False}, "Give the key as api_key"),
        ({"provider": "oauth", "auth_data": {"client_id": "sk-secret"}}, "OAuth needs token_url"),
        ({"provider": "plain"}, "A proxy could read the credentials"),
        ({"egress": "assigned"}, "Choose the proxy"),
        ({"proxy": "nonsense"}, "valid UUID"),
        ({"provider": "none"}, "does not exist"),
    ],
)
def test_a_bad_account_is_refused_with_its_cause_and_no_secret(staff_api, provider, fields, cause):
    add_provider("http://api.example", id="plain")
    add_provider("https://api.example", id="oauth", auth_type="oauth")
    reply = staff_api.post(ACCOUNTS, ACCOUNT | fields)
    assert (reply.status_code, cause in reply.json()["detail"], b"sk-" in reply.content) == (400, True, False)


def test_staff_change_an_accounts_route_and_see_its_history(staff_api, provider, lab):
    first, second = (add_proxy(each) for each in lab.proxies(2))
    made = staff_api.post(ACCOUNTS, ACCOUNT | {"proxy": first.pk}).json()
    url = f"{ACCOUNTS}/{made['id']}"
    assert made["egress"] == "assigned"
    assert staff_api.post(f"{url}/reassign").json()["proxy"] == str(second.pk)
    assert staff_api.patch(url, {"egress": "direct"}).json()["proxy"] is None
    assert staff_api.patch(url, {"proxy": first.pk}).status_code == 400
    assert staff_api.post(f"{url}/reassign").status_code == 409
    changes = staff_api.get(f"{url}/proxy-changes").json()["results"]
    assert [change["new_proxy"] for change in changes] == ["", str(second), str(first)]


def test_testing_an_account_uses_its_proxy_and_says_what_went_wrong(staff_api, provider, upstream, lab):
    proxy = lab.proxy("socks5")
    url = f"{ACCOUNTS}/{add_account(provider, proxy=add_proxy(proxy)).pk}/test"
    assert staff_api.post(url).json()["ok"] is True
    assert (upstream.calls[0].path, upstream.calls[0].peer) == ("/v1/models", proxy.exit_ip)
    upstream.keys.clear()
    assert staff_api.post(url).json()["detail"] == "The provider answered HTTP 401 (authentication_error)."
    proxy.become("dead")
    assert staff_api.post(url).json()["detail"] == "Connecting to the proxy: connection refused"


def test_a_customer_sees_their_own_calls_and_nothing_else(api, user, operator, provider, lab):
    account = add_account(provider, proxy=add_proxy(lab.proxy()))
    add_entries(user, account)
    add_entries(operator, account)
    calls = api.get("/api/provider-requests").json()["results"]
    assert [(call["charge"], "account" in call) for call in calls] == [(0.5, False)] * 2
    for route in ("providers", "provider-accounts", "provider-requests", "provider-usage/live"):
        assert api.get(f"/api/admin/{route}").status_code == 403


def test_reports_add_up_the_log_and_outlive_what_it_names(staff_api, user, provider, lab):
    account = add_account(provider, proxy=(proxy := add_proxy(lab.proxy())))
    live.add(add_entries(user, account) + add_entries(user, account), "a relay", 2)
    add_entries(user, account, created_at=timezone.now() - timedelta(31))
    refused = request_log.Entry(uuid.uuid4(), user.pk, "/v1/messages", "nothing", False, status_code=404)
    request_log.write([refused]), request_log.write([refused])

    def report(name):
        return staff_api.get(f"/api/admin/provider-usage/{name}").json()

    (by_proxy,), (by_provider,), (by_user,) = (
        report(f"by-{name}")["results"] for name in ("proxy", "provider", "user")
    )
    assert (by_proxy["proxy"], by_proxy["avg_latency_ms"]) == (str(proxy), 150)
    assert (by_provider["provider_id"], by_provider["error_rate"]) == ("lab", pytest.approx(1 / 3))
    assert (by_user["email"], by_user["charge"], by_user["input_tokens"]) == (user.email, 2, 40)
    assert [(day["calls"], day["requests"]) for day in report("by-day?days=40")["results"]] == [
        (6, 8),
        (2, 3),
    ]
    assert report("by-day?days=0")["code"] == "invalid"
    counts = {"requests": 6, "failures": 2, "tokens": 48}
    assert report("live") == {
        "in_flight": 2,
        "total": counts,
        "providers": {"lab": counts},
        "proxies": {str(proxy.pk): counts},
    }

    proxy.delete(), account.delete()
    tasks.prune_history()
    assert (RequestLog.objects.count(), ModelUsage.objects.count()) == (8, 3)
    assert report("by-proxy")["results"][0]["proxy"] is None
    assert (
        len(staff_api.get("/api/admin/provider-requests?provider=lab&status_code__gte=400").json()["results"])
        == 2
    )
