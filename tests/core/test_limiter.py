import pytest

from apps.core import limiter, redis
from apps.core.errors import RateLimited
from apps.core.rates import Rate

# In blocks of 30, the last of which is cut short.
RATE = Rate(100, 3600)


@pytest.fixture(autouse=True)
def _large_blocks(db, monkeypatch):
    monkeypatch.setattr(limiter, "BLOCK_SHARE", 30.5 * RATE.seconds / RATE.limit)
    monkeypatch.setattr(limiter, "_blocks", {})


def test_turns_taken_in_blocks_add_up_to_the_limit():
    limiter.spend("a", RATE)
    assert int(redis.client().get("rate:a")) == 30
    for _ in range(99):
        limiter.spend("a", RATE)
    with pytest.raises(RateLimited) as refused:
        limiter.spend("a", RATE)
    assert 0 < refused.value.retry_after <= 3600
    limiter.spend("b", RATE)


def test_turns_that_another_process_holds_count_against_the_limit():
    for _ in range(4):
        limiter.spend("a", RATE)
        limiter._blocks.clear()
    with pytest.raises(RateLimited):
        limiter.spend("a", RATE)


def test_turns_lapse_with_their_window():
    redis.client().set("rate:a", 1, px=60_000)
    limiter.spend("a", RATE)
    [(turns, lapse_at)] = limiter._blocks.values()
    assert lapse_at <= limiter.time.monotonic() + 60
    limiter._blocks["a", RATE] = turns, 0
    limiter.spend("a", RATE)
    assert int(redis.client().get("rate:a")) == 61
