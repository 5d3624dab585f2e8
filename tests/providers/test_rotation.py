import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

import pytest

from apps.core import redis
from apps.providers import live
from apps.providers.gateway import rotation
from apps.providers.gateway.shared import SharedState
from tests.providers.building import CHAT, KEYS, add_account, add_provider
from tests.support.stack import Api, free_ports
from tests.support.waiting import eventually


@pytest.fixture
def accounts(start_gateway, provider):
    return [add_account(provider, key) for key in KEYS]


def keys_used(upstream):
    return [call.key for call in upstream.calls]


def test_turns_are_shared_by_relays_and_kept_over_a_restart(start_gateway, accounts, upstream):
    one, other = start_gateway(), start_gateway()
    for gateway in (one, other, one, other):
        gateway.chat()
    one.stop()
    start_gateway().chat()
    assert keys_used(upstream) == [*KEYS, *KEYS[:2]]
    assert redis.client().get("account:rr:lab:lab-1") == b"5"


def test_parallel_calls_are_spread_evenly(start_gateway, accounts, upstream):
    gateway = start_gateway()
    with ThreadPoolExecutor(12) as pool:
        list(
            pool.map(
                lambda _: Api(gateway.url, gateway.key).post("/v1/chat/completions", json=CHAT), range(60)
            )
        )
    assert upstream.calls_by_key == dict.fromkeys(KEYS, 20)


def test_no_turn_is_given_twice_when_a_trip_to_redis_is_slow(start_gateway, accounts, upstream, monkeypatch):
    run, delays = SharedState.run, cycle([0.15, 0, 0])

    async def run_late(self, *arguments):
        await asyncio.sleep(next(delays))
        return await run(self, *arguments)

    monkeypatch.setattr(SharedState, "run", run_late)
    monkeypatch.setattr(rotation, "CROWD", 1)
    turns, in_turn = [], rotation._in_turn
    monkeypatch.setattr(rotation, "_in_turn", lambda *given: turns.append(given[1]) or in_turn(*given))
    gateway = start_gateway()

    def call(number):
        time.sleep(number / 100)
        Api(gateway.url, gateway.key).post("/v1/chat/completions", json=CHAT).raise_for_status()

    with ThreadPoolExecutor(30) as pool:
        list(pool.map(call, range(30)))
    assert set(turns) == set(range(30))


def test_turns_taken_in_a_crowd_are_reported_later_and_keep_their_order(
    start_gateway, accounts, upstream, monkeypatch
):
    monkeypatch.setattr(rotation, "CROWD", 1)
    monkeypatch.setattr(rotation, "CROWD_SECONDS", 0.5)
    gateway = start_gateway()

    def counted():
        return int(redis.client().get("account:rr:lab:lab-1"))

    eventually(lambda: gateway.chat().ok and counted() > 1)
    assert keys_used(upstream) == list(islice(cycle(KEYS), counted()))


def test_each_model_has_turns_of_its_own(start_gateway, accounts, provider, upstream):
    provider.supported_models = upstream.models = ["lab-1", "lab-2"]
    provider.save()
    gateway = start_gateway()
    for model in ("lab-1", "lab-2", "lab-1", "lab-2"):
        gateway.chat(model=model)
    assert keys_used(upstream) == [KEYS[0], KEYS[0], KEYS[1], KEYS[1]]


def test_a_session_keeps_its_account_until_that_fails(start_gateway, accounts, upstream):
    gateway = start_gateway()

    def homes():
        upstream.calls.clear()
        found = []
        for session in range(30):
            assert gateway.chat({"X-Outgate-Session": str(session)}).ok
            found.append(upstream.calls[-1].key)
        return found

    before = homes()
    assert homes() == before
    assert len(set(before)) > 1
    upstream.fail(before[0], 429, {"Retry-After": "600"})
    assert [old == new for old, new in zip(before, homes(), strict=True)] == [
        old != before[0] for old in before
    ]


def test_a_cool_down_binds_other_relays_and_is_never_shortened(start_gateway, accounts, upstream):
    one, other = start_gateway(), start_gateway()
    upstream.fail(KEYS[0], 429, {"Retry-After": "600"})
    assert one.chat().ok
    # As a call that was already under way would.
    other.loop.run(other.parts.rotation.cool(other.parts.catalog.routes[0], 0))
    assert all(other.chat().ok for _ in range(4))
    assert upstream.calls_by_key[KEYS[0]] == 1
    assert live.cooling_until(accounts[0]).timestamp() > time.time() + 400


def test_without_redis_a_relay_rotates_and_cools_by_itself(start_gateway, accounts, upstream, settings):
    settings.REDIS_URL = f"redis://127.0.0.1:{free_ports(1)[0]}"
    upstream.fail(KEYS[0], 429, {"Retry-After": "600"})
    gateway = start_gateway()
    assert all(gateway.chat().ok for _ in range(5))
    assert upstream.calls_by_key == {KEYS[0]: 1, KEYS[1]: 3, KEYS[2]: 2}


def test_a_provider_of_later_priority_serves_only_when_the_first_cannot(start_gateway, provider, upstream):
    add_account(provider)
    add_account(add_provider(upstream.openai_url, id="preferred", priority=1), KEYS[1])
    gateway = start_gateway()
    gateway.chat(), gateway.chat()
    upstream.fail(KEYS[1], 503)
    assert gateway.chat().ok
    assert keys_used(upstream) == [KEYS[1], KEYS[1], KEYS[1], KEYS[0]]
