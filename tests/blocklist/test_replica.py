import gzip
import subprocess
import sys

import pytest

from apps.blocklist import entries
from apps.blocklist.models import Entry
from apps.blocklist.replica import Replica, Unverified
from apps.blocklist.signing import Signer


def test_a_replica_follows_by_snapshot_and_then_by_delta(published, fetch, replica):
    published("bet.example", "old.example")
    replica.apply_snapshot(fetch("snapshot"))
    entries.delete(Entry.objects.filter(domain="old.example"))
    published("new.example", allowed=["help.bet.example"])

    replica.apply_delta(fetch("delta?from_version=1"))

    assert (replica.version, replica.entry_count) == (2, 2)
    assert replica.match("WWW.Bet.Example.") == "bet.example"
    assert replica.match("new.example") == "new.example"
    assert replica.match("old.example") is None
    assert replica.match("www.help.bet.example") is None


def test_the_empty_list_verifies_before_anything_is_published(fetch, replica, tmp_path):
    replica.apply_snapshot(fetch("snapshot"))
    replica.apply_delta(fetch("delta?from_version=0"))
    replica.save(tmp_path / "list")

    assert Replica.load(tmp_path / "list", replica.public_key).version == 0


@pytest.mark.parametrize(
    "tampering",
    [
        {"additions": []},
        {"additions": ["bet.example\nnew.example"], "removals": ["bet.example"]},
        {"additions": [1]},
        {"removals": ["bet.example"]},
        {"allow_additions": ["www.bet.example"]},
        {"to_version": 9},
        {"to_version": None},
        {"from_version": 0},
        {"signature": "not base64 é"},
    ],
)
def test_a_changed_delta_is_refused_and_changes_nothing(published, fetch, replica, tampering):
    published("bet.example")
    replica.apply_delta(fetch("delta?from_version=0"))
    published("new.example")

    with pytest.raises(Unverified):
        replica.apply_delta(fetch("delta?from_version=1") | tampering)

    assert (replica.version, replica.match("www.bet.example")) == (1, "bet.example")


def test_another_key_and_an_older_version_are_refused(published, fetch, replica):
    published("bet.example")
    old = fetch("snapshot")
    published("new.example")
    replica.apply_snapshot(fetch("snapshot"))

    with pytest.raises(Unverified, match="older"):
        replica.apply_snapshot(old)
    with pytest.raises(Unverified, match="signature"):
        Replica(Signer(Signer.generate_key()).public_key).apply_snapshot(old)


def test_a_saved_replica_is_verified_when_it_is_loaded(published, fetch, replica, tmp_path):
    path = tmp_path / "list"
    assert Replica.load(path, replica.public_key).version == 0
    published("bet.example", allowed=["help.bet.example"])
    replica.apply_snapshot(fetch("snapshot"))
    replica.save(path)
    saved = path.read_bytes()

    loaded = Replica.load(path, replica.public_key)

    assert (loaded.match("a.bet.example"), loaded.match("help.bet.example")) == ("bet.example", None)
    for damaged in (saved[:-9], b"text", gzip.compress(gzip.decompress(saved).replace(b"help.", b"www."))):
        path.write_bytes(damaged)
        with pytest.raises(Unverified):
            Replica.load(path, replica.public_key)


def test_a_replica_needs_no_django():
    code = "import sys, apps.blocklist.replica; sys.exit('django' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
