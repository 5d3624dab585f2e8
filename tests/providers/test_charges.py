from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

from apps.accounts import credits
from tests.providers.building import CHAT, add_account
from tests.support.stack import Api


def test_parallel_calls_cannot_overdraw(start_gateway, provider, upstream, user):
    add_account(provider)
    provider.prices.create(model="*", input=0, output=1_000_000)
    upstream.pause_after = 1
    gateway = start_gateway()

    def call(_):
        body = CHAT | {"stream": True, "max_tokens": 30}
        return Api(gateway.url, gateway.key).post("/v1/chat/completions", json=body, stream=True)

    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(call, range(8)))
    assert sorted(reply.status_code for reply in replies) == [200] * 3 + [402] * 5
    assert credits.balance_of(user.pk).held >= 90
    upstream.resume()
    refusals = {reply.json()["error"]["type"] for reply in replies if b"[DONE]" not in reply.content}
    assert refusals == {"insufficient_quota"}
    gateway.stop()
    assert credits.balance_of(user.pk) == credits.Balance(85, 0)


def test_calls_too_small_for_the_ledger_add_up_exactly(start_gateway, provider, user):
    add_account(provider)
    provider.prices.create(model="lab-1", input="0.1", output=0)
    gateway = start_gateway()
    for _ in range(10):
        gateway.chat()
        gateway.settle()
    assert {row.charge for row in gateway.log(10)} == {Decimal("0.0000003")}
    assert credits.balance_of(user.pk).balance == Decimal("99.999997")


def test_a_reply_dearer_than_its_hold_takes_the_balance_no_lower_than_zero(start_gateway, provider, user):
    add_account(provider)
    provider.prices.create(model="lab-1", input=0, output=50_000_000)
    gateway = start_gateway()
    assert [gateway.chat(max_tokens=1).status_code for _ in range(2)] == [200, 402]
    gateway.stop()
    assert credits.balance_of(user.pk) == credits.Balance(0, 0)
