import asyncio
from datetime import timedelta
from decimal import Decimal
from uuid import UUID

import pytest
from django.db import OperationalError, connection
from django.db.models import Sum
from django.utils import timezone

from apps.accounts.models import User
from apps.core.offloop import Outage
from apps.core.partitions import day_start
from apps.traffic import log as log_module
from apps.traffic import request_ids, retention, tally, tasks, writing
from apps.traffic.log import TrafficLog
from apps.traffic.models import ProxyUsage, Request, SiteHour, Usage
from apps.traffic.records import Attempt
from apps.traffic.sampling import USERS_FLOOR, Sampler
from tests.support.outages import unconfirmed
from tests.support.pool import active_proxy
from tests.support.traffic import failed, refused, served


def totals(model, *columns):
    return [model.objects.aggregate(total=Sum(column))["total"] for column in columns]


def test_ids_are_version_7_uuids_in_order_that_tell_their_time():
    before = timezone.now() - timedelta(milliseconds=1)
    ids = [request_ids.new_request_id() for _ in range(1000)]
    assert ids == sorted(set(ids))
    assert (str(UUID(ids[0])), UUID(ids[0]).version) == (ids[0], 7)
    assert before <= request_ids.time_of(ids[0]) <= timezone.now()
    assert request_ids.first_id_at(before) < UUID(ids[0])


def test_a_row_tells_each_attempt(write, user):
    bad, good = active_proxy(), active_proxy()
    attempts = [Attempt(bad.pk, "192.0.2.1", "timeout", "No byte in 1 s", 1000), Attempt(good.pk, ms=31.04)]
    record = served(user, good, session="a", attempts=attempts)
    write(record)
    row = Request.objects.get(pk=record.request_id)
    assert (row.user, row.proxy, row.session, row.started_at) == (user, good, "a", record.started_at)
    assert [[attempt[name] for name in ("proxy_id", "failure", "ms")] for attempt in row.attempts] == [
        [str(bad.pk), "timeout", 1000],
        [str(good.pk), None, 31],
    ]
    by_proxy = ProxyUsage.objects.values_list("proxy", "served", "failures", "bytes")
    assert set(by_proxy) == {(bad.pk, 0, 1, 0), (good.pk, 1, 0, 1000)}


def test_text_that_postgresql_refuses_does_not_lose_the_batch(write, user):
    nasty = "a\0b\udc80\t\\\n" * 200
    write(failed(user, error=nasty, session=nasty, attempts=[Attempt(None, None, "status", nasty)]))
    assert Request.objects.get().error.startswith("a?b?\t\\\n")


def test_past_the_rate_rows_are_sampled_failures_are_kept_and_sums_are_exact(write, user, settings):
    settings.TRAFFIC_ROWS_PER_SECOND = 1
    proxy, quiet = active_proxy(), User.objects.create_user("quiet@example.com")
    write(*(served(user, proxy) for _ in range(1000)), *(failed(user) for _ in range(50)), served(quiet))
    assert Request.objects.filter(user=user, outcome="served").count() == 60 + USERS_FLOOR
    assert Request.objects.filter(outcome="failed").count() == 50
    assert Request.objects.filter(user=quiet).count() == 1
    assert totals(Usage, "served", "failed", "bytes_received") == [1001, 50, 900_900]
    assert totals(Usage, "charge") == [Decimal("1.01101")]
    assert totals(SiteHour, "served", "failed") == [1001, 50]
    assert totals(ProxyUsage, "served", "bytes") == [1000, 1_000_000]


def test_an_allowance_comes_back_at_the_rate_and_no_further_than_the_burst():
    sampler = Sampler(2)
    kept = []
    for seconds in (0, 5, 3600):
        sampler.refill(seconds)
        kept.append(sum(sampler.keeps("served", None) for _ in range(1000)))
    assert kept == [120, 10, 120]


def test_a_flood_of_bad_keys_leaves_few_rows_and_one_sum(write):
    write(*(refused(site=f"site{n}.example") for n in range(5000)))
    assert Request.objects.count() == 120
    assert list(Usage.objects.values_list("site", "refused")) == [("", 5000)]


def test_sites_past_the_bound_count_together_but_a_paid_proxy_keeps_naming_them(write, user, monkeypatch):
    monkeypatch.setattr(tally, "SITES_PER_USER", 3)
    monkeypatch.setattr(tally, "PROXY_SITE_PAIRS", 1)
    paid, free = active_proxy(cost_per_gb=2), active_proxy()

    async def run():
        async with TrafficLog() as log:
            log.add(served(user, paid, site="0.example"))
            await log.flush()
            for n in range(10):
                log.add(served(user, paid, site=f"{n}.example"))
                log.add(served(user, free, site=f"{n}.example"))

    asyncio.run(run())
    named = {"0.example": 3, "1.example": 2, "2.example": 2, "": 14}
    assert dict(Usage.objects.values_list("site", "served")) == named
    assert dict(ProxyUsage.objects.filter(proxy=free).values_list("site", "served")) == {"": 10}
    assert set(ProxyUsage.objects.filter(proxy=paid).values_list("site", flat=True)) == set(named)


def test_sums_that_wait_their_turn_are_all_written_in_the_end(write, user, monkeypatch):
    monkeypatch.setattr(log_module, "PROXY_SUMS_PER_FLUSH", 1)
    write(*(served(user, proxy_id=UUID(int=n + 1)) for n in range(20)))
    assert totals(ProxyUsage, "bytes") == [20_000]


def test_an_open_tunnel_has_its_row_and_its_bytes_count_once(write, user):
    record = served(user, active_proxy())

    def stored():
        row = Request.objects.get()
        return [row.duration_ms, row.bytes_received, *totals(Usage, "served", "bytes_received")]

    async def run():
        async with TrafficLog() as log:
            log.begin(record)
            for received in (900, 5000):
                record.received = received
                await log.flush()
                assert await log._off.call(stored) == [None, 900, 1, received]
            record.received, record.charge = 7000, Decimal(2)
            log.add(record)

    asyncio.run(run())
    assert stored() == [50, 7000, 1, 7000]
    assert totals(Usage, "charge", "attempts") + totals(ProxyUsage, "served", "bytes") == [2, 1, 1, 7100]


@pytest.mark.parametrize("step", ["write_usage", "write_proxy_usage", "write_rows"])
@pytest.mark.parametrize("was_committed", [False, True])
def test_an_outage_loses_and_doubles_nothing(write, user, monkeypatch, staff_api, step, was_committed):
    proxy = active_proxy()

    def away(batch):
        raise OperationalError

    async def run():
        async with TrafficLog() as log:
            with monkeypatch.context() as patch:
                patch.setattr(writing, step, unconfirmed(getattr(writing, step)) if was_committed else away)
                for _ in range(2):
                    log.add(served(user, proxy))
                    with pytest.raises(Outage):
                        await log.flush()

    asyncio.run(run())
    assert [Request.objects.count(), *totals(Usage, "served"), *totals(ProxyUsage, "served")] == [2, 2, 2]
    counter = 'outgate_requests_total{error_code="",outcome="served",service="rotator"} 2.0'
    assert counter in staff_api.get("/api/admin/metrics").text


def test_metrics_count_outcomes_failures_and_latencies(write, user, staff_api):
    write(served(user, latency_ms=5), served(user, latency_ms=700), failed(user), refused())
    lines = staff_api.get("/api/admin/metrics").text.splitlines()
    assert {
        'outgate_requests_total{error_code="bad_key",outcome="refused",service="rotator"} 1.0',
        'outgate_attempts_total{service="rotator"} 3.0',
        'outgate_attempt_failures_total{failure="reset",service="rotator"} 1.0',
        'outgate_bytes_total{direction="received",service="rotator"} 1800.0',
        'outgate_latency_seconds_bucket{le="0.005",service="rotator"} 1.0',
        'outgate_latency_seconds_bucket{le="0.5",service="rotator"} 1.0',
        'outgate_latency_seconds_bucket{le="1.0",service="rotator"} 2.0',
        'outgate_latency_seconds_sum{service="rotator"} 0.705',
    } <= set(lines)


def test_upkeep_moves_strays_into_partitions_and_drops_what_is_past_retention(db, settings):
    settings.TRAFFIC_LOG_RETENTION_DAYS = 3
    days = {ago: day_start(timezone.now(), -ago) for ago in (0, 3, 4, 40, 500)}
    for day in days.values():
        Request.objects.create(pk=request_ids.first_id_at(day), started_at=day, outcome="served")
        Usage.objects.create(date=day.date())
        SiteHour.objects.create(hour=day)
        for is_paid in (True, False):
            ProxyUsage.objects.create(date=day.date(), is_paid=is_paid)
    tasks.maintain_log()
    assert set(Request.objects.values_list("started_at", flat=True)) == {days[0], days[3]}
    assert min(retention.PARTITIONS.existing()) == days[3]
    assert [model.objects.count() for model in (Usage, SiteHour, ProxyUsage)] == [4, 3, 7]
    with connection.cursor() as cursor:
        cursor.execute("SELECT count(*) FROM traffic_request_default")
        assert cursor.fetchone() == (0,)
