import gzip
from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError

from apps.core.errors import BadInput
from apps.crawling.addresses import Address, DomainIndex, normalize_domain_name
from apps.crawling.durations import format_frequency, parse_frequency
from apps.crawling.url_lists import read_urls

A, B = "https://shop.example/a?size=1,2", "https://shop.example/thé"


def test_a_url_is_normalised_and_only_its_hash_ignores_order_and_fragment():
    address = Address.parse(" HTTP://Bücher.example:80/x/../a b?z=1&a=2#top")
    assert address.url == "http://xn--bcher-kva.example/a%20b?z=1&a=2#top"
    assert address.hash == Address.parse("http://bücher.example/a%20b?a=2&z=1").hash
    assert address.hash != Address.parse("http://bücher.example/a%20b?a=2&z=2").hash


@pytest.mark.parametrize(
    "text",
    [
        "shop.example/a",
        "ftp://shop.example/",
        "http://",
        "http://a/\0",
        "http://me:pw@a/",
        "http://a/" + "x" * 5000,
    ],
)
def test_what_cannot_be_crawled_is_refused(text):
    with pytest.raises(ValueError, match=r"\w"):
        Address.parse(text)


@pytest.mark.parametrize(
    ("text", "name"),
    [("Shop.Example.", "shop.example"), ("ü.example:80", "xn--tda.example:80"), ("[::1]", "[::1]")],
)
def test_domain_names_are_normalised(text, name):
    assert normalize_domain_name(text) == name


@pytest.mark.parametrize(
    ("url", "domain_id"),
    [
        ("https://www.shop.example/", 1),
        ("https://a.outlet.shop.example/", 2),
        ("https://myshop.example/", None),
        ("http://127.0.0.1:81/", 3),
        ("http://127.0.0.1:82/", 4),
        ("http://127.0.0.1:83/", 5),
        ("http://127.0.0.1:84/", 3),
    ],
)
def test_the_most_exact_domain_wins(url, domain_id):
    index = DomainIndex(
        [
            (1, "shop.example", "https://www.shop.example"),
            (2, "outlet.shop.example", "https://outlet.shop.example"),
            (3, "127.0.0.1", "http://127.0.0.1:81"),
            (4, "127.0.0.1:82", "http://127.0.0.1:82"),
            (5, "third", "http://127.0.0.1:83"),
        ]
    )
    assert index.find(Address.parse(url)) == domain_id


@pytest.mark.parametrize(
    "text",
    [
        f"{A}\n{B}",
        f"# mine\r\n\r\n  {A}\xa0\r\n<{B}> # tea\r\n",
        f"- {A}\n- {B}\n",
        f'URL\n"{A}"\n{B}\n',
        f"url\n{A}\n{B}\n",
        f'Watch list\n\nImage URL,Product URL\nhttps://cdn.example/1.png,"{A}"\n,{B}\n,\n',
        f"sep=;\nName;Link\nKettle;{A}\nTea;{B}\n",
        f"Name;Adresse\nKettle;{A}\nTea;{B}\n",
        f"{A}\t12\n{B}\t7\n",
        f"{A};{B}",
        f"{A};Kettle\n{B};Tea\n",
        f'name,url\nKettle,"=HYPERLINK(""{A}"")"\nTea,{B}\n',
        f"<?xml version='1.0'?>\n<urlset xmlns:i='x'><url><loc>\n{A}\n</loc><i:image><i:loc>https://cdn.example/1.png"
        f"</i:loc></i:image></url><url><loc><![CDATA[{B}]]></loc></url></urlset>",
    ],
)
def test_lists_are_read_as_people_save_them(text):
    for data in (text.encode(), text.encode("utf-16"), gzip.compress(text.encode("utf-8-sig"))):
        assert [entry[1:] for entry in read_urls(data)] == [(A, ""), (B, "")]


def test_commas_inside_plain_urls_stay():
    urls = [A, "https://shop.example/kettle,12,p.html"]
    assert [entry.text for entry in read_urls("\n".join(urls).encode())] == urls


def test_a_sitemap_index_is_not_taken_for_pages():
    (entry,) = read_urls(f"<sitemapindex>\n<sitemap><loc>{A}</loc></sitemap></sitemapindex>".encode())
    assert (entry.line, "index of sitemaps" in entry.problem) == (2, True)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04", "xlsx"), (b"<urlset><url>", "broken"), (b"<!doctype html><html>", "web page")],
)
def test_other_files_are_refused_with_the_cause(data, cause):
    with pytest.raises(BadInput, match=cause):
        read_urls(data)


@pytest.mark.parametrize("text", ["2 hours", "2h", "120 min", "7200", "7200s", "02:00:00", "PT2H"])
def test_a_frequency_can_be_spelled_many_ways(text):
    assert parse_frequency(text) == timedelta(hours=2)
    assert format_frequency(parse_frequency(text)) == "2 hours"


@pytest.mark.parametrize("text", ["", "0", "-5", "soon", "2 months", "5ms", "9" * 30 + "d"])
def test_other_frequencies_are_refused(text):
    with pytest.raises(ValidationError):
        parse_frequency(text)
