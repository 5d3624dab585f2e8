from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone

from apps.blocklist import entries
from apps.devices import tasks
from apps.devices.events import partitions
from apps.devices.models import Enrollment, Event, Incident, Snapshot

SITE = "casino.example"
DAY = timedelta(1)


def homes():
    with connection.cursor() as cursor:
        cursor.execute("SELECT tableoid::regclass::text FROM devices_event ORDER BY occurred_at")
        return [name for (name,) in cursor.fetchall()]


def test_a_resent_batch_is_stored_once(device, enroll):
    enroll()
    first, second = device.event(domain=SITE), device.event(domain=SITE)
    assert device.send(first, first).json() == {"stored": 1, "duplicates": 1, "rejected": []}
    assert device.send(first, second).json() == {"stored": 1, "duplicates": 1, "rejected": []}
    assert Event.objects.count() == 2


def test_one_devices_ids_do_not_hide_anothers_events(device, register):
    event = device.event()
    assert [each.send(event).json()["stored"] for each in (device, register())] == [1, 1]


@pytest.mark.parametrize(
    ("fault", "field"),
    [
        ({"id": "7"}, "id"),
        ({"event_type": "unenroll"}, "event_type"),
        ({"event_type": ["block"]}, "event_type"),
        ({"occurred_at": "yesterday"}, "occurred_at"),
        ({"metadata": "text"}, "metadata"),
        ({"metadata": {"domain": "not a name"}}, "domain"),
        ({"metadata": {"category": SITE}}, "category"),
        ({"event_type": "tamper", "metadata": {"details": "x" * 501}}, "details"),
    ],
)
def test_a_malformed_event_costs_only_itself(device, fault, field):
    receipt = device.send(device.event(), device.event() | fault).json()
    (rejection,) = receipt["rejected"]
    assert (receipt["stored"], rejection["index"], rejection["reason"].split(":")[0]) == (1, 1, field)


def test_a_batch_with_nothing_valid_or_too_much_is_refused(device):
    assert device.send(7).json()["code"] == "invalid_events"
    assert "1,000" in device.send(*[device.event()] * 1001).json()["detail"]


def test_only_known_metadata_is_kept_and_the_category_comes_from_the_list(device):
    entries.add(SITE, category="casino")
    device.send(device.event(domain="WWW.Casino.example.", url="https://casino.example/me"))
    assert Event.objects.get().metadata == {"domain": f"www.{SITE}", "category": "casino"}


@pytest.mark.parametrize(
    "clock", ["0001-01-01T00:00:00+14:00", "1970-01-01T00:00:00Z", "2099-01-01", "9999-12-31T23:59:59-12:00"]
)
def test_an_impossible_time_loses_nothing_and_doubles_nothing(device, enroll, partner_api, clock):
    url, event = enroll(), device.event(at=clock)
    assert [device.send(event).json()["stored"] for _ in range(2)] == [1, 0]
    assert partner_api.get(f"{url}/summary").json()["total_blocks"] == 1


def test_a_wrong_clock_is_corrected_by_the_time_of_sending(device, enroll):
    enroll()
    device.age(10 * DAY)
    before = timezone.now()
    clock = before - 900 * DAY
    device.send(device.event(at=clock - 2 * DAY), sent_at=clock)
    assert before <= Event.objects.get().occurred_at + 2 * DAY <= timezone.now()


def test_a_late_event_of_an_earlier_enrollment_is_not_shown_to_the_next_partner(device, enroll, partner_api):
    enroll("self")
    device.age(3 * DAY)
    Enrollment.objects.update(status="unenrolled", ended_at=timezone.now() - DAY)
    url = enroll()
    device.send(device.event(at=timezone.now() - 2 * DAY))
    assert Event.objects.get().enrollment.tier == "self"
    assert partner_api.get(f"{url}/summary").json()["total_blocks"] == 0


def test_partitions_stand_three_months_ahead(db):
    assert partitions.existing() >= {partitions.month_start(timezone.now(), ahead) for ahead in range(4)}


def test_events_without_a_partition_are_kept_then_moved_then_dropped_past_retention(device, enroll, settings):
    enroll()
    device.age(400 * DAY)
    old, now = timezone.now() - 200 * DAY, timezone.now()
    device.send(device.event(at=old, domain=SITE), device.event(at=now))
    assert homes() == ["devices_event_default", f"devices_event_y{now:%Ym%m}"]
    tasks.maintain_partitions()
    assert (homes()[0], Snapshot.objects.count()) == (f"devices_event_y{old:%Ym%m}", 1)
    settings.EVENT_RETENTION_MONTHS = 3
    tasks.maintain_partitions()
    assert (homes(), Snapshot.objects.count()) == ([f"devices_event_y{now:%Ym%m}"], 0)


def test_a_summary_joins_snapshots_late_events_and_today(api, device, enroll):
    url = enroll()
    device.age(9 * DAY)
    tasks.take_snapshots()
    assert Snapshot.objects.count() == 9
    now = timezone.now()
    device.send(
        device.event(at=now - 8 * DAY, domain="old.example"),
        device.event(at=now - 2 * DAY, domain=SITE, category="casino"),
        device.event("tamper", at=now - 2 * DAY),
        device.event(domain=SITE, category="casino"),
        device.event("app_block", application="Poker"),
    )
    device.beat()
    summary = api.get(f"{url}/summary").json()
    assert [day["total_blocks"] for day in summary["days"]] == [0, 0, 0, 0, 1, 0, 2]
    assert (summary["total_blocks"], summary["total_tamper_events"], summary["total_heartbeats"]) == (3, 1, 1)
    assert summary["blocks_by_category"] == {"casino": 2, "uncategorized": 1}
    assert summary["blocks_by_layer"] == {"dns": 2, "application": 1}
    assert summary["top_blocked_domains"] == [{"domain": SITE, "count": 2}]
    Snapshot.objects.all().delete()
    assert api.get(f"{url}/summary").json() == summary
    assert api.get(f"{url}/summary?days=30").json()["total_blocks"] == 4
    assert api.get(f"{url}/summary?until=0001-01-01").json()["days"] == []


def test_a_days_snapshot_keeps_its_hundred_most_blocked_domains(device, enroll):
    enroll()
    device.age(3 * DAY)
    then, sites = timezone.now() - DAY, [f"site{number}.example" for number in (*range(101), 100)]
    device.send(*(device.event(at=then, domain=site) for site in sites))
    summary = Snapshot.objects.get().summary
    assert (summary["total_blocks"], len(summary["top_blocked_domains"])) == (102, 100)
    assert summary["top_blocked_domains"][0] == {"domain": "site100.example", "count": 2}


def test_a_silence_counts_as_missed_heartbeats_on_each_of_its_days(api, device, enroll):
    url = enroll()
    device.age(5 * DAY)
    midnight = timezone.now().replace(hour=0, minute=0, second=0, microsecond=0) - DAY
    start, end = midnight - timedelta(hours=1), midnight + timedelta(minutes=30)
    Incident.objects.create(
        enrollment=Enrollment.objects.get(),
        kind="missed_heartbeat",
        opened_at=start,
        last_seen_at=start,
        closed_at=end,
    )
    device.send(device.event("heartbeat", at=end))
    days = api.get(f"{url}/summary?days=2&until={midnight.date()}").json()["days"]
    assert [(day["missed_heartbeats"], day["device_status_at_end_of_day"]) for day in days] == [
        (12, "stale"),
        (6, "active"),
    ]


def test_events_page_through_equal_times(api, device):
    now = timezone.now()
    device.send(*[device.event(at=now) for _ in range(5)])
    page, seen = {"next": f"{device.url}/events?page_size=2"}, []
    while page["next"]:
        page = api.get(page["next"]).json()
        seen += [event["id"] for event in page["results"]]
    assert len(seen) == len(set(seen)) == 5
