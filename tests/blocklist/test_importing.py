import json

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import CommandError, call_command

from apps.accounts.models import AuditEntry
from apps.blocklist import entries
from apps.blocklist.models import Entry

IMPORT = "/api/admin/blocklist/entries/import"


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "list.txt"
    path.write_text("bet.example\nBET.example\nsite.example##.ad\n")
    return str(path)


def test_a_dry_run_needs_no_database(file):
    result = json.loads(call_command("import_blocklist", file, "--dry-run", "--json"))

    assert result == {
        "domains": ["bet.example"],
        "skipped": [{"line": 3, "text": "site.example##.ad", "reason": "a cosmetic rule"}],
        "counts": {"found": 1, "skipped": 1},
        "reasons": {"a cosmetic rule": 1},
    }


def test_the_commands_import_and_publish_once(db, file):
    assert "1 added" in call_command("import_blocklist", file, "--category", "Gambling")
    assert call_command("publish_blocklist") == "1"
    assert "0 added, 0 updated" in call_command("import_blocklist", file)
    assert call_command("publish_blocklist") == "1"
    assert list(Entry.objects.values_list("category", "source")) == [("gambling", "curated")]


def test_a_bad_category_is_one_clear_line(file):
    with pytest.raises(CommandError, match="A category is"):
        call_command("import_blocklist", file, "--category", "a\0b")


def test_an_import_curates_known_entries_but_leaves_rejected_ones(staff_api, operator):
    entries.add("fed.example", source="automated", status="review")
    entries.add("rejected.example", status="rejected")
    upload = SimpleUploadedFile("list.txt", "fed.example\nrejected.example\nnew.example".encode("utf-16"))

    reply = staff_api.post(IMPORT, {"file": upload, "category": "casino"}, format="multipart").json()

    assert reply["counts"] == {"found": 3, "added": 1, "updated": 1, "rejected": 1, "skipped": 0}
    assert set(Entry.objects.values_list("domain", "source", "status", "category", "added_by")) == {
        ("fed.example", "curated", "active", "casino", None),
        ("new.example", "curated", "active", "casino", operator.pk),
        ("rejected.example", "curated", "rejected", "", None),
    }


def test_an_import_may_wait_for_review_or_allow(staff_api):
    staff_api.post(IMPORT, {"text": "dry.example", "dry_run": True})
    staff_api.post(IMPORT, {"text": "bet.example", "needs_review": True})
    staff_api.post(IMPORT, {"text": "bet.example", "kind": "allow"})

    assert set(Entry.objects.values_list("kind", "status")) == {("block", "review"), ("allow", "active")}


def test_a_list_without_a_domain_says_why(staff_api):
    reply = staff_api.post(IMPORT, {"text": "co.uk"})

    assert (reply.status_code, reply.json()["code"]) == (400, "no_domains")
    assert "a public suffix: 1" in reply.json()["detail"]


def test_staffs_edits_are_audited_but_a_bulk_import_is_not(staff_api, monkeypatch):
    monkeypatch.setattr(entries, "AUDITED_UP_TO", 2)
    logged = AuditEntry.objects.filter(table_name="blocklist_entry")

    staff_api.post(IMPORT, {"text": "a.example\nb.example\nc.example"})
    assert logged.count() == 0
    staff_api.post(IMPORT, {"text": "d.example"})
    entries.change(Entry.objects.filter(domain="a.example"), status="rejected")
    assert logged.count() == 2


@pytest.mark.parametrize("encoding", ["json", "multipart"])
def test_pasted_text_over_the_limit_is_refused(staff_api, settings, encoding):
    settings.DATA_UPLOAD_MAX_MEMORY_SIZE = 1000
    reply = staff_api.post(IMPORT, {"text": "bet.example\n" * 100}, encoding)
    assert (reply.status_code, Entry.objects.count()) == (413, 0)
