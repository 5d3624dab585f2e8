from unicodedata import normalize

import pytest
from django.db import IntegrityError
from hypothesis import given
from hypothesis import strategies as st

from apps.blocklist import entries, names
from apps.blocklist.matcher import Matcher
from apps.blocklist.models import Entry
from apps.core.errors import BadInput


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        (" BET.Example. ", "bet.example"),
        ("*.bet.example", "bet.example"),
        ("https://me:pw@WWW.bet.example:8443/a?b=http://c.example", "www.bet.example"),
        ("bet.example/?from=http://other.example", "bet.example"),
        ("bet.example:443", "bet.example"),
        ("Sázky.example", "xn--szky-5na.example"),
        ("straße.example", "xn--strae-oqa.example"),
        ("казино.рф", "xn--80aodfsg.xn--p1ai"),
        ("_dmarc.888.example", "_dmarc.888.example"),
        ("bet.co.uk", "bet.co.uk"),
        ("blogspot.com", "blogspot.com"),
    ],
)
def test_a_name_has_one_stored_form(typed, stored):
    assert names.parse(typed) == stored


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        *((name, "a public suffix") for name in ("co.uk", "*.CO.UK.", "com", "any.ck", "公司.cn", "рф")),
        *((name, "an IP address") for name in ("192.0.2.1", "::1", "http://[::1]/", "192.0.2.1:80")),
        *(
            (name, "not a domain name")
            for name in ("", "localhost", "a..example", "26.07.2017", "a b.example")
        ),
        *((name, "not a domain name") for name in ("a\0.example", "a.example\nb.example", "me@bet.example")),
        ("a" * 64 + ".example", "not a domain name"),
        ("a." * 130 + "example", "longer than 253 characters"),
    ],
)
def test_what_cannot_be_listed_is_refused_with_the_reason(typed, reason):
    with pytest.raises(names.BadName) as refusal:
        names.parse(typed)
    assert refusal.value.reason == reason


PIECES = [
    *"aZ9-_.*:/@[]%# \n\0ßİςé。．ａ\u00ad\u200d\u05d0\ud800",
    "xn--",
    "http://",
    "bet",
    "a" * 62,
    ".co.uk",
]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.sampled_from(["", ".example"]))
def test_any_text_is_refused_or_gives_a_name_that_is_its_own_stored_form(text, ending):
    try:
        name = names.parse(text + ending)
    except names.BadName:
        return
    assert name.isascii()
    assert names.parse(name) == name == Matcher([name]).match(f"www.{name}")


@given(st.lists(st.text("abcz09áéñжя", min_size=1, max_size=8), min_size=1, max_size=3))
def test_every_spelling_of_a_name_is_stored_and_matched_alike(labels):
    name = ".".join([*labels, "example"])
    stored = name.encode("idna").decode()
    hosts = [name, name.upper(), f"{stored.upper()}.", normalize("NFD", name), name.replace(".", "。")]
    typed = [*hosts, f"*.{name}", f" {name}:443 ", f"https://me@{name}/a.example"]
    assert set(map(names.parse, typed)) == set(map(Matcher([stored]).match, hosts)) == {stored}


def test_a_category_has_up_to_a_hundred_characters():
    assert names.parse_category("A" * 100) == "a" * 100
    with pytest.raises(BadInput, match="up to 100"):
        names.parse_category("a" * 101)


@pytest.mark.parametrize("domain", ["Bet.example", "bet.example.", 'a".example', "a.example\n", "example"])
def test_the_database_refuses_a_name_that_is_not_in_the_stored_form(db, domain):
    with pytest.raises(IntegrityError):
        Entry.objects.create(domain=domain)


def test_adding_a_name_again_takes_its_entry_over(operator):
    first = entries.add("bet.example", category="Sports Betting", status="rejected", user=operator)

    again = entries.add("BET.example.")

    assert (again.pk, again.status, again.category, again.added_by) == (
        first.pk,
        "active",
        "sports_betting",
        operator,
    )
