import pytest

from apps.blocklist import entries, versions
from apps.blocklist.live import LiveMatcher
from apps.blocklist.models import Entry, Snapshot, Version


@pytest.fixture
def live(published):
    published(
        "bet.example", "sázky.example", "ads.news.example", allowed=["help.bet.example", "news.example"]
    )
    live = LiveMatcher()
    assert live.refresh()
    return live


def test_an_entry_covers_its_subdomains_unless_they_are_allowed(live):
    expected = {
        "bet.example": "bet.example",
        "A.b.BET.example.": "bet.example",
        "a." * 5000 + "bet.example": "bet.example",
        "ｂｅｔ。example": "bet.example",
        "www.SÁZKY.example": "xn--szky-5na.example",
        "alphabet.example": None,
        "bet.example.org": None,
        "www.help.bet.example": None,
        "ads.news.example": None,
        "example": None,
        "\ud800": None,
        "": None,
    }
    assert {host: live.match(host) for host in expected} == expected


def test_without_a_new_version_a_refresh_is_one_query(live, django_assert_num_queries):
    entries.add("unpublished.example")
    with django_assert_num_queries(1):
        assert not live.refresh()
    assert live.match("unpublished.example") is None


def test_new_versions_are_followed_without_reading_the_whole_list(live, published, monkeypatch):
    entries.delete(Entry.objects.filter(domain="news.example"))
    published()
    published("new.example")
    monkeypatch.delattr(versions, "snapshot")

    assert live.refresh()

    assert live.version == 3
    assert (live.match("new.example"), live.match("ads.news.example")) == ("new.example", "ads.news.example")


def test_a_matcher_that_fell_behind_the_kept_versions_reloads(live, published, settings):
    settings.BLOCKLIST_KEPT_VERSIONS = 1
    published("two.example")
    published("three.example")

    live.refresh()

    assert (live.version, live.match("two.example")) == (3, "two.example")


def test_another_history_under_the_same_number_is_noticed(live, published):
    for model in (Snapshot, Version, Entry):
        model.objects.all().delete()
    published("restored.example")

    live.refresh()

    assert (live.match("bet.example"), live.match("restored.example")) == (None, "restored.example")
