from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from django.db import OperationalError

from apps.core import redis
from apps.core.models import Alert
from apps.ops.lab.provider_oauth import LabTokenEndpoint
from apps.providers import refreshing, trial
from apps.providers.gateway import tokens
from tests.providers.building import CHAT, add_account, add_provider, add_proxy
from tests.support.stack import Api
from tests.support.waiting import eventually


@pytest.fixture
def issuer(lab, upstream):
    return LabTokenEndpoint(lab, upstream)


@pytest.fixture
def add_client(start_gateway, issuer, upstream):
    def add(proxy=None, **auth_data):
        client = {
            "token_url": issuer.url,
            "client_id": issuer.client_id,
            "client_secret": issuer.client_secret,
        }
        return add_account(
            add_provider(upstream.openai_url, auth_type="oauth"), client | auth_data, proxy=proxy
        )

    return add


@pytest.fixture
def clock(monkeypatch):
    real, clock = tokens.time, SimpleNamespace(ahead=0)
    monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: real.time() + clock.ahead))
    return clock


@pytest.mark.parametrize("client_auth", ["basic", "body"])
def test_client_credentials_are_exchanged_once_through_the_accounts_proxy(
    start_gateway, add_client, issuer, lab, client_auth
):
    proxy = lab.proxy()
    account = add_client(add_proxy(proxy), client_auth=client_auth)
    assert start_gateway().chat().ok
    assert start_gateway().chat().ok
    assert trial.run(account).ok
    assert issuer.peers == [proxy.exit_ip]
    key = f"auth:oauth:lab:{account.pk}"
    assert issuer.issued[0].encode() not in redis.client().get(key)
    assert 3000 < redis.client().ttl(key) <= 3601


def test_of_many_callers_in_two_relays_one_refreshes(start_gateway, add_client, issuer):
    account = add_client(refresh_token=issuer.refresh_token)

    def call(gateway):
        return Api(gateway.url, gateway.key).post("/v1/chat/completions", json=CHAT).status_code

    with ThreadPoolExecutor(12) as pool:
        assert set(pool.map(call, [start_gateway(), start_gateway()] * 6)) == {200}
    account.refresh_from_db()
    assert (len(issuer.peers), account.auth_data["refresh_token"]) == (1, issuer.refresh_token)


def test_a_token_is_replaced_five_minutes_early_with_no_call_kept_waiting(
    start_gateway, add_client, issuer, upstream, clock
):
    add_client(refresh_token=issuer.refresh_token)
    gateway = start_gateway()
    for clock.ahead in (0, 3000, 3301):
        gateway.chat()
    assert upstream.calls_by_key == {issuer.issued[0]: 3}
    eventually(lambda: gateway.chat().ok and upstream.calls[-1].key != issuer.issued[0])
    assert len(issuer.issued) == 2


def test_an_outage_of_the_token_endpoint_matters_only_once_the_token_has_expired(
    start_gateway, add_client, issuer, clock
):
    account, gateway = add_client(), start_gateway()
    gateway.chat()
    issuer.outage_status, clock.ahead = 503, 3301
    assert gateway.chat().ok
    clock.ahead = 4000
    assert "The token endpoint answered HTTP 503" in gateway.chat().text
    gateway.log(3)
    account.refresh_from_db()
    assert account.is_active


def test_a_rotated_token_is_saved_before_use_even_if_the_database_stumbles(
    start_gateway, add_client, issuer, upstream, monkeypatch
):
    account, rotate, calls_so_far = add_client(refresh_token=issuer.refresh_token), refreshing.rotate, []

    def stumble(*arguments):
        calls_so_far.append(len(upstream.calls))
        if len(calls_so_far) == 1:
            raise OperationalError
        rotate(*arguments)

    monkeypatch.setattr(refreshing, "rotate", stumble)
    assert start_gateway().chat().ok
    account.refresh_from_db()
    assert (calls_so_far, account.auth_data["refresh_token"]) == ([0, 0], issuer.refresh_token)


def test_a_revoked_access_token_is_replaced_and_the_account_stays(
    start_gateway, add_client, issuer, upstream
):
    add_client(refresh_token=issuer.refresh_token)
    gateway = start_gateway()
    gateway.chat()
    upstream.keys.clear()
    assert gateway.chat().ok
    assert [row.status_code for row in gateway.log(3)] == [200, 401, 200]
    assert not Alert.objects.exists()


def test_a_refused_grant_disables_the_account(start_gateway, add_client):
    add_client(refresh_token="spent")
    gateway = start_gateway()
    assert gateway.chat().status_code == 503
    gateway.log(1)
    assert "HTTP 400 (invalid_grant)" in Alert.objects.get().message
