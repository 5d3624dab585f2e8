import pytest

from apps.core.loops import BackgroundLoop
from apps.core.offloop import Outage
from apps.core.outbound.failures import Failure
from apps.proxies import outcome_buffer
from apps.proxies.models import Proxy
from apps.proxies.outcome_buffer import OutcomeBuffer
from apps.proxies.scoring import Outcome
from tests.support.outages import database_away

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
