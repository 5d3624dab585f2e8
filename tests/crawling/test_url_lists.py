import gzip

import pytest

from apps.core.errors import BadInput, TooLarge
from apps.crawling import url_lists
from apps.crawling.url_lists import read_urls

A, B = "https://shop.example/a?size=1,2", "https://shop.example/thé"


def index_of(*urls):
    return "\n".join(
        ["<sitemapindex>", *(f"<sitemap><loc>{url}</loc></sitemap>" for url in urls), "</sitemapindex>"]
    ).encode()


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


def test_an_index_within_an_index_is_not_followed():
    asked = []
    (entry,) = read_urls(index_of(A), lambda url: asked.append(url) or index_of(B))
    assert (asked, entry) == ([A], (2, B, url_lists.NOT_FOLLOWED))


def test_an_index_of_too_many_sitemaps_is_refused_before_any_download():
    with pytest.raises(TooLarge, match="1,000 sitemaps"):
        read_urls(index_of(*[A] * 1001), pytest.fail)


def test_too_many_urls_are_refused_in_one_file_or_over_an_index(monkeypatch):
    monkeypatch.setattr(url_lists, "MAX_URLS", 3)
    assert len(read_urls(f"{A}\n".encode() * 3)) == 3
    for data in (f"{A}\n".encode() * 4, index_of(A, B)):
        with pytest.raises(TooLarge, match="3 URLs"):
            read_urls(data, lambda url: f"{A}\n{B}".encode())


def test_a_file_that_unpacks_to_too_much_is_refused():
    with pytest.raises(TooLarge):
        read_urls(gzip.compress(b"a" * 2**20, 1) * 101)
