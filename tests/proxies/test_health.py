import uuid
from datetime import timedelta

import pytest
from django.utils import timezone

from apps.core.outbound.failures import Failure
from apps.ops.lab import Behaviour
from apps.proxies import health
from apps.proxies.models import Proxy
from apps.proxies.scoring import Health, Outcome
from tests.support.pool import active_proxy, check_due, checked, imported
from tests.support.threads import at_once

pytestmark = pytest.mark.usefixtures("db")


def fail(proxy, *seconds_ago):
    now = timezone.now()
    for seconds in seconds_ago:
        health.record([Outcome(proxy.pk, Failure.RESET, at=now - timedelta(seconds=seconds))])
    proxy.refresh_from_db()


def test_the_score_follows_the_documented_formula():
    state, key = Health(), uuid.uuid4()
    state.learn([Outcome(key, latency_ms=1000)], health.breaker_rules())
    assert state.score == 0.85
    state.learn([Outcome(key, Failure.TIMEOUT), Outcome(key, latency_ms=6000)], health.breaker_rules())
    assert (state.reliability, state.avg_latency_ms, state.score) == (0.84, 2000, 0.672)
    assert (state.success_count, state.failure_count, state.consecutive_failures) == (2, 1, 0)


def test_five_failures_in_a_minute_open_the_breaker_for_thirty_seconds():
    proxy = active_proxy()
    fail(proxy, 65, 50, 40, 30, 1)
    assert Proxy.objects.usable().exists()
    fail(proxy, 0)
    assert proxy.breaker_until == proxy.last_failure_at + timedelta(seconds=30)
    assert not Proxy.objects.usable().exists()


def test_the_breaker_is_configurable(settings):
    settings.BREAKER_FAILURES, settings.BREAKER_COOLDOWN = 1, 7
    fail(proxy := active_proxy(), 0)
    assert proxy.breaker_until == proxy.last_failure_at + timedelta(seconds=7)


def test_an_open_breaker_outlasts_an_early_success(lab, judge):
    proxy = checked(imported(lab.proxy()))
    fail(proxy, 0, 0, 0, 0, 0)
    assert checked(proxy).last_verdict == "passed"
    assert proxy.next_check_at == proxy.breaker_until > timezone.now()


@pytest.mark.parametrize(("behaviour", "is_usable"), [(Behaviour.ELITE, True), (Behaviour.DEAD, False)])
def test_after_the_cool_down_one_probe_decides(lab, judge, behaviour, is_usable):
    server = lab.proxy()
    proxy = checked(imported(server))
    server.become(behaviour)
    fail(proxy, 35, 34, 33, 32, 31)
    assert not Proxy.objects.usable().exists()
    assert (check_due().total(), check_due().total()) == (1, 0)
    assert Proxy.objects.usable().exists() == is_usable


def test_a_sites_fault_is_counted_but_costs_the_proxy_nothing():
    proxy = active_proxy()
    health.record([Outcome(proxy.pk, Failure.BANNED, at_fault=False)] * 10)
    proxy.refresh_from_db()
    assert (proxy.reliability, proxy.breaker_until) == (1, None)
    assert proxy.daily_stats.get().failures == {"banned": 10}


def test_a_days_batches_add_up_to_its_percentiles():
    proxy, at = active_proxy(), timezone.now()
    health.record(Outcome(proxy.pk, latency_ms=ms, tokens=2, at=at) for ms in range(1, 101, 2))
    health.record([Outcome(proxy.pk, Failure.TIMEOUT, at=at), Outcome(proxy.pk, Failure.RESET, at=at)])
    health.record([*(Outcome(proxy.pk, latency_ms=ms, at=at) for ms in range(2, 101, 2))])
    health.record([Outcome(proxy.pk, Failure.TIMEOUT, at=at)])
    day = proxy.daily_stats.get()
    assert (day.requests, day.tokens, day.failures) == (103, 100, {"timeout": 2, "reset": 1})
    assert (day.p50_ms, day.p95_ms) == pytest.approx((50, 95), rel=0.05)


def test_outcomes_of_a_deleted_proxy_are_passed_over():
    assert health.record([Outcome(uuid.uuid4())]) == {}


@pytest.mark.django_db(transaction=True)
def test_parallel_batches_lose_no_outcome():
    outcomes = [Outcome(active_proxy().pk) for _ in range(10)]
    at_once(4, lambda: health.record(outcomes), each=5)
    assert set(Proxy.objects.values_list("success_count", "daily_stats__requests")) == {(20, 20)}
