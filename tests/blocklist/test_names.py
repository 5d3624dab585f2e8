import pytest
from django.db import IntegrityError

from apps.blocklist import entries, names
from apps.blocklist.models import Entry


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
