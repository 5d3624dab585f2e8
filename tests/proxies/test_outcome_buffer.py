import pytest
from django.utils import timezone

from apps.core.loops import BackgroundLoop
from apps.core.offloop import Outage
from apps.core.outbound.failures import Failure
from apps.proxies import health, outcome_buffer, pulse
from apps.proxies.models import DailyStat, Proxy
from apps.proxies.outcome_buffer import OutcomeBuffer
from apps.proxies.scoring import Outcome
from tests.support.outages import database_away, unconfirmed

pytestmark = pytest.mark.django_db(transaction=True)


def test_outcomes_wait_out_an_outage_and_failures_are_the_last_to_be_dropped(monkeypatch):
    for name, value in {"PROXIES_PER_BATCH": 1, "MAX_WAITING": 4, "FLUSH_EVERY": 600}.items():
        monkeypatch.setattr(outcome_buffer, name, value)
    one, other = (Proxy.objects.create(host="127.0.0.1", port=port).pk for port in (1, 2))
    with BackgroundLoop() as loop:
        buffer = loop.run(OutcomeBuffer().__aenter__())
        for outcome in [Outcome(one), Outcome(other)] * 5 + [Outcome(other, Failure.RESET)]:
            buffer.add(outcome)
        with database_away(), pytest.raises(Outage):
            loop.run(buffer.flush())
        loop.run(buffer.flush())
        loop.run(buffer.__aexit__())
    assert list(Proxy.objects.order_by("port").values_list("success_count", "failure_count")) == [
        (2, 0),
        (2, 1),
    ]


def test_a_failure_counts_once_when_its_commit_is_not_confirmed(monkeypatch):
    monkeypatch.setattr(outcome_buffer, "FLUSH_EVERY", 600)
    proxy = Proxy.objects.create(host="127.0.0.1", port=1).pk
    with BackgroundLoop() as loop:
        buffer = loop.run(OutcomeBuffer().__aenter__())
        buffer.add(Outcome(proxy, Failure.RESET))
        with monkeypatch.context() as patch:
            patch.setattr(health, "record", unconfirmed(health.record))
            with pytest.raises(Outage):
                loop.run(buffer.flush())
        buffer.add(Outcome(proxy))
        loop.run(buffer.__aexit__())
    assert Proxy.objects.values_list("success_count", "failure_count").get() == (1, 1)


def test_a_run_of_successes_teaches_what_they_would_one_by_one(monkeypatch):
    monkeypatch.setattr(outcome_buffer, "FLUSH_EVERY", 600)
    folded, apart = (Proxy.objects.create(host="127.0.0.1", port=port, reliability=0.5).pk for port in (1, 2))
    uses = [("a.test", 10), ("a.test", 300), ("a.test", None), ("a.test", 20), Failure.RESET]
    uses += [("a.test", 40), ("b.test", 50), ("b.test", 900), ("b.test", 60)]
    with BackgroundLoop() as loop:
        buffer = loop.run(OutcomeBuffer().__aenter__())
        for use in uses:
            if use is Failure.RESET:
                buffer.add(Outcome(folded, use))
                buffer.add(Outcome(apart, use))
            else:
                buffer.add_success(folded, use[1], use[0], "192.0.2.1", saw_page=True)
                buffer.add(Outcome(apart, latency_ms=use[1], site=use[0], exit="192.0.2.2", saw_page=True))
        loop.run(buffer.__aexit__())
    ours, theirs = Proxy.objects.order_by("port").values_list("success_count", "failure_count", "reliability")
    assert ours == pytest.approx(theirs)
    assert ours[:2] == (8, 1)
    ours, theirs = DailyStat.objects.values_list("requests", "failures", "latencies")
    assert ours == theirs
    [period] = pulse.recent(timezone.now(), 1)
    assert (period.worked, period.failed, period.latency_ms) == (16, 2, pytest.approx(1380 / 7))
