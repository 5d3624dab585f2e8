import hashlib
from base64 import b64decode

import pytest
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from apps.blocklist import entries, publishing, rollback, rules, tasks, versions
from apps.blocklist.live import LiveMatcher
from apps.blocklist.models import Entry, Snapshot, Version
from apps.blocklist.replica import Replica
from tests.support.threads import at_once

NAMES = ["a.example", "a.example.org", "a-b.example", "w.a.example", "x.w.a.example", "0.example"]
name, kind = st.sampled_from(NAMES), st.sampled_from(["block", "block", "allow"])
edit = st.tuples(name, kind, st.sampled_from(["", "casino", "poker", "delete", "reject"]))
history = st.lists(st.lists(edit, max_size=4) | st.integers(0, 9), max_size=8)


def covers(parent, host):
    return f".{host}".endswith(f".{parent}")


def apply(edits):
    for domain, kind, what in edits:
        selected = Entry.objects.filter(domain=domain, kind=kind)
        if what == "delete":
            entries.delete(selected)
        elif what == "reject":
            entries.change(selected, status="rejected")
        else:
            entries.add(domain, kind=kind, category=what)


@given(history)
@settings(max_examples=40, suppress_health_check=list(HealthCheck))
def test_any_kept_version_plus_its_delta_is_the_latest(fetch, replica, settings, steps):
    settings.BLOCKLIST_KEPT_VERSIONS = 5
    with transaction.atomic():
        live, snapshots, stored = LiveMatcher(), {}, {}
        for step in steps:
            if isinstance(step, list):
                apply(step)
                publishing.publish()
            elif kept := list(Version.objects.order_by("pk").values_list("pk", flat=True)):
                target = kept[step % len(kept)]
                rollback.roll_back(target)
                assert list(rules.unpack(versions.snapshot().rules)) == stored[target]
                publishing.publish()
            snapshot = fetch("snapshot")
            snapshots[snapshot["version"]] = snapshot
            stored[snapshot["version"]] = list(rules.unpack(versions.snapshot().rules))
            assert snapshot["entry_count"] == len(snapshot["domains"])
            live.refresh()

        active = list(Entry.objects.filter(status="active").values_list("domain", "kind"))
        expected = [{kind for domain, kind in active if covers(domain, host)} == {"block"} for host in NAMES]
        assert [bool(live.match(host)) for host in NAMES] == expected
        for number in Version.objects.values_list("pk", flat=True):
            client = Replica(replica.public_key)
            client.apply_snapshot(snapshots[number])
            client.apply_delta(fetch(f"delta?from_version={number}"))
            assert client.sha256 == fetch("version")["sha256"]
            assert [bool(client.match(host)) for host in NAMES] == expected
        transaction.set_rollback(True)


def test_an_outside_client_can_check_the_hash_and_the_signature(published, fetch, api):
    published("b.example", "a.example", allowed=["ok.a.example"])
    version = fetch("version")
    export = api.get("/api/blocklist/export/domains").getvalue()

    assert export == b"a.example\nb.example\n"
    assert version["sha256"] == hashlib.sha256(export).hexdigest()
    allowed = hashlib.sha256(b"ok.a.example\n").hexdigest()
    assert version["signed_text"] == f"outgate-blocklist:1:{version['sha256']}:{allowed}"
    key = load_pem_public_key(fetch("public-key")["public_key_pem"].encode())
    key.verify(b64decode(version["signature"]), version["signed_text"].encode())


def test_only_a_change_to_the_active_entries_makes_a_version(published):
    assert published().number == 0
    assert published("bet.example").number == 1
    assert published("bet.example", confidence=5).number == 1
    assert published("maybe.example", status="review").number == 1
    entries.add("bet.example", category="poker")

    tasks.publish()

    latest = versions.latest()
    assert (latest.number, latest.added_count, latest.removed_count, latest.recategorized_count) == (
        2,
        0,
        0,
        1,
    )


def test_a_delta_leaves_out_what_came_and_went(published, fetch):
    published("stays.example", "goes.example")
    published("brief.example")
    entries.delete(Entry.objects.exclude(domain="stays.example"))
    published("comes.example", "stays.example", category="poker")

    delta = fetch("delta?from_version=1")

    assert (delta["to_version"], delta["additions"], delta["removals"]) == (
        3,
        ["comes.example"],
        ["goes.example"],
    )


def test_a_version_that_is_not_kept_is_gone(published, api, settings):
    settings.BLOCKLIST_KEPT_VERSIONS = 2
    for number in range(3):
        published(f"bet{number}.example")

    asked = {"0": 410, "1": 410, "2": 200, "3": 200, "4": 410, "9" * 30: 410, "-1": 400, "x": 400, "": 400}

    assert {n: api.get(f"/api/blocklist/delta?from_version={n}").status_code for n in asked} == asked


def test_a_rollback_is_a_new_version_that_the_next_one_keeps_to(published, staff_api, fetch):
    first = published("good.example", category="poker")
    entries.delete(Entry.objects.all())
    published("bad.example")
    entries.add("draft.example")

    reply = staff_api.post("/api/admin/blocklist/versions/1/rollback")

    assert (reply.status_code, reply.json()["version"]) == (201, 3)
    assert (versions.latest().sha256, versions.latest().restores) == (first.sha256, 1)
    assert staff_api.get("/api/admin/blocklist/versions/3/changes").json()["results"] == [
        {"action": "removed", "kind": "block", "domain": "bad.example", "category": ""},
        {"action": "added", "kind": "block", "domain": "good.example", "category": "poker"},
    ]
    assert Entry.objects.get(domain="bad.example").status == "review"
    published()
    assert fetch("snapshot")["domains"] == ["draft.example", "good.example"]


def test_a_publication_that_fails_leaves_the_last_version_whole(published, fetch, monkeypatch):
    published("bet.example")
    monkeypatch.setattr(Snapshot, "save", lambda *args, **options: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        published("new.example")

    assert (fetch("version")["version"], fetch("snapshot")["domains"]) == (1, ["bet.example"])


def test_publishers_that_race_make_one_version(transactional_db):
    entries.add("bet.example")
    assert sorted(at_once(4, lambda: publishing.publish().is_new)) == [False, False, False, True]
