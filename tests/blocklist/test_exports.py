import gzip

import pytest
from rest_framework.test import APIClient

from apps.blocklist.models import Subscriber

EXPORT = "/api/blocklist/export/"


@pytest.fixture(autouse=True)
def _version(published):
    published(
        "bet.example", "ads.news.example", category="casino", allowed=["help.bet.example", "news.example"]
    )
    published("poker.example", category="poker")


def rules_of(response):
    lines = response.getvalue().decode().splitlines()
    return [line for line in lines if "example" in line]


@pytest.mark.parametrize(
    ("syntax", "expected"),
    [
        ("domains", ["bet.example"]),
        ("hosts", ["0.0.0.0 bet.example"]),
        ("adblock", ["||bet.example^", "@@||help.bet.example^"]),
        ("dnsmasq", ["local=/bet.example/", "server=/help.bet.example/#"]),
        (
            "unbound",
            [
                'local-zone: "bet.example." always_nxdomain',
                'local-zone: "help.bet.example." always_transparent',
            ],
        ),
        (
            "rpz",
            [
                *("bet.example CNAME .", "*.bet.example CNAME ."),
                *("help.bet.example CNAME rpz-passthru.", "*.help.bet.example CNAME rpz-passthru."),
            ],
        ),
    ],
)
def test_a_category_is_exported_with_the_allow_entries_that_the_format_can_hold(api, syntax, expected):
    assert rules_of(api.get(f"{EXPORT}{syntax}?category=casino", HTTP_ACCEPT="text/plain")) == expected


def test_several_categories_make_one_export(api):
    assert rules_of(api.get(f"{EXPORT}domains?category=poker,Casino")) == ["bet.example", "poker.example"]
    assert rules_of(api.get(f"{EXPORT}adblock?category=poker")) == ["||poker.example^"]
    assert rules_of(api.get(f"{EXPORT}domains?category=other")) == []


def test_an_export_is_gzipped_and_not_sent_again_until_it_changes(api, published):
    plain = api.get(f"{EXPORT}hosts")
    packed = api.get(f"{EXPORT}hosts", HTTP_ACCEPT_ENCODING="gzip")
    assert gzip.decompress(packed.getvalue()) == plain.getvalue()
    held = {"HTTP_IF_NONE_MATCH": packed["ETag"]}

    assert api.get(f"{EXPORT}hosts", **held).status_code == 304
    assert api.get(f"{EXPORT}hosts?category=poker", **held).status_code == 200
    published("new.example")
    assert api.get(f"{EXPORT}hosts", **held).status_code == 200


def test_an_unknown_format_names_the_known_ones(api):
    reply = api.get(f"{EXPORT}xml")
    assert reply.status_code == 404
    assert "unbound" in reply.json()["detail"]


def test_a_subscription_token_reads_only_exports_until_it_is_revoked(staff_api):
    made = staff_api.post("/api/admin/blocklist/subscribers", {"name": "Pi-hole"}).json()
    resolver, token = APIClient(), made["token"]

    assert rules_of(resolver.get(made["urls"]["domains"])) == ["bet.example", "poker.example"]
    assert Subscriber.objects.get().last_used_at
    for route in ("blocklist/version", "blocklist/reports", "credits", "admin/blocklist/entries"):
        assert resolver.get(f"/api/{route}?token={token}").status_code == 401
        assert resolver.get(f"/api/{route}", HTTP_AUTHORIZATION=f"Bearer {token}").status_code == 401
    assert token not in staff_api.get("/api/admin/blocklist/subscribers").text

    staff_api.delete(f"/api/admin/blocklist/subscribers/{made['id']}")
    for query in (f"?token={token}", "?token=%C3%A9", ""):
        assert resolver.get(f"{EXPORT}domains{query}").status_code == 401


@pytest.mark.parametrize(
    ("asked", "matched"),
    [
        ("WWW.bet.example.", "bet.example"),
        ("https://bet.example/a", "bet.example"),
        ("alphabet.example", None),
        ("help.bet.example", None),
        ("co.uk", None),
    ],
)
def test_check_names_the_entry_that_blocks(fetch, asked, matched):
    assert fetch(f"check?domain={asked}") == {"blocked": bool(matched), "matched": matched, "version": 2}


@pytest.mark.parametrize("asked", ["", "a%00b.example", "not a name", "a..example", "a." * 200 + "example"])
def test_check_refuses_what_is_no_host(api, asked):
    assert api.get(f"/api/blocklist/check?domain={asked}").status_code == 400
