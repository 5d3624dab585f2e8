"""The parsers, with no socket."""

from contextlib import suppress

import httptools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apps.core.errors import BadInput
from apps.rotator.protocol import heads, targets
from apps.rotator.protocol.bodies import ChunkedBody
from apps.rotator.protocol.usernames import Options, read_options


@pytest.mark.parametrize(
    "fields",
    [
        b"Content-Length: 5\r\nTransfer-Encoding: chunked",
        b"Content-Length: 5\r\nContent-Length: 5",
        *(b"Content-Length:" + value for value in (b"", b"+5", b"-1", b"0x5", b"5 5", b"9" * 19, b"\xb2")),
        *(
            b"Transfer-Encoding:" + it
            for it in (b"", b"gzip, chunked", b"identity", b"\x0bchunked", b"xchunked")
        ),
        b"Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
        b"Transfer-Encoding : chunked",
        b"X: y\r\n Transfer-Encoding: chunked",
        b"X: y\nContent-Length: 5",
        b"X: y\rContent-Length: 5",
        b"X: \0",
        b": nameless",
        b"Host: a\r\nHost: b",
    ],
)
def test_a_head_that_two_servers_could_read_differently_is_refused(fields):
    with pytest.raises(heads.Malformed):
        heads.read_request(b"POST http://shop.test/ HTTP/1.1\r\n%s\r\n\r\n" % fields)


def test_connection_cannot_remove_the_framing():
    request = heads.read_request(b"PUT / HTTP/1.1\r\nConnection: content-length\r\nContent-Length: 5\r\n\r\n")
    assert request.length == 5


def test_an_upgrade_to_http2_is_not_passed_on():
    head = (
        b"GET / HTTP/1.1\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: x\r\n\r\n"
    )
    assert (heads.read_request(head).upgrade, heads.read_request(head).forwarded) == (None, b"")


def test_a_sloppy_reply_is_tidied():
    reply = heads.read_reply(b"HTTP/1.0 200\nA : b\n  c\nnonsense\nContent-Length: 2\nContent-Length: 2\n\n")
    assert (reply.status, reply.forwarded, reply.length, reply.keeps_alive) == (200, b"A: b c\r\n", 2, False)


FRAGMENTS = [b"\r\n", b"\n", b"\r", b" ", b"\t", b":", b",", b"\0", b"5", b"X", b"chunked", b"\r\nX: "]
FRAGMENTS += [b"\r\nContent-Length: ", b"\r\nTransfer-Encoding: ", b"\r\nConnection: "]


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=8).map(b"".join))
def test_another_parser_finds_the_same_framing_in_what_is_forwarded(noise):
    with suppress(heads.Malformed):
        request = heads.read_request(b"POST / HTTP/1.1\r\nA: b%s\r\n\r\n" % noise)
        body = b"0\r\n\r\n" if request.is_chunked else bytes(min(request.length or 0, 9999))
        ended = []
        parser = httptools.HttpRequestParser(
            type("", (), {"on_message_complete": lambda _: ended.append(1)})()
        )
        framing = heads.framing(request.length, request.is_chunked)
        parser.feed_data(b"POST / HTTP/1.1\r\n%s%s\r\n%s" % (request.forwarded, framing, body))
        assert len(ended) == ((request.length or 0) < 9999)


@given(st.lists(st.binary(min_size=1, max_size=40)), st.integers(1, 30))
def test_chunks_read_the_same_however_they_arrive(chunks, step):
    coded = b"".join(b"%X;a=b\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks)
    coded += b"0\r\nDigest: x\r\nProxy-Authorization: key\r\n\r\nnext"
    body = ChunkedBody()
    content, rest = zip(*(body.feed(coded[at : at + step]) for at in range(0, len(coded), step)), strict=True)
    assert (b"".join(content), b"".join(rest)) == (b"".join(chunks), b"next")
    assert body.chunk(b"") == b"0\r\nDigest: x\r\n\r\n"


@pytest.mark.parametrize(
    "coded",
    [
        *(b"x\r\n", b"-1\r\n", b"0x1\r\n", b"1\na\r\n", b"1\r\nab\r\n", b"1\r\na\n", b"1;\ra\r\n", b"\r\n"),
        *(b"f" * 16 + b"\r\n", b"1;" + b"x" * 5000, b"0\r\nnonsense\r\n", b"0\r\n" + b"A: b\r\n" * 3000),
    ],
    ids=lambda coded: repr(coded[:12]),
)
def test_broken_chunks_are_refused(coded):
    with pytest.raises(heads.Malformed):
        ChunkedBody().feed(coded)


@pytest.mark.parametrize(
    ("url", "name", "host_header", "path"),
    [
        (b"HTTP://Shop.Test", "shop.test:80", b"shop.test", b"/"),
        (b"http://shop.test:8080?a=b#c", "shop.test:8080", b"shop.test:8080", b"/?a=b"),
        (b"http://[0::1]:80//a", "[::1]:80", b"[::1]", b"//a"),
        ("http://bücher.test/ü".encode(), "xn--bcher-kva.test:80", b"xn--bcher-kva.test", "/ü".encode()),
    ],
)
def test_a_url_gives_one_spelling_of_its_site(url, name, host_header, path):
    site, found = targets.read_url(url)
    assert (site.name, site.host_header, found) == (name, host_header, path)


@pytest.mark.parametrize(
    "where",
    [b"", b"a@b", b"a\\b", b"a:0", b"a:65536", b"a:b", b"::1", b"[::1%25lo]", b"\xff", b"a" * 300, b"a%00"],
)
def test_an_unclear_site_is_refused(where):
    with pytest.raises(targets.BadTarget):
        targets.read_url(b"http://%s/" % where)


@pytest.mark.parametrize(
    ("username", "options"),
    [
        ("", Options()),
        ("session", Options()),
        ("me@example.com", Options()),
        ("country-US", Options(frozenset({"country:us"}))),
        ("my--app-Session-A--b-ttl-60", Options(session="A-b", ttl=60)),
        (
            "me-tag-a-tag-b=c-strategy-round-robin",
            Options(frozenset({"tag:a", "tag:b=c"}), strategy="round_robin"),
        ),
    ],
)
def test_user_names_are_read(username, options):
    assert read_options(username) == options


@pytest.mark.parametrize(
    ("username", "message"),
    [
        ("me-sesion-a", "Unknown option 'sesion' in the user name. Did you mean 'session'?"),
        ("me-session-a-zone-b", "Unknown option 'zone' in the user name. Choose from: country, "),
        ("contry-us", "'contry'"),
        ("me-country", "'country' in the user name has no value"),
        ("me-country-usa", "'usa' is not two letters"),
        ("me-country-us-country-de", "twice"),
        ("me-anonymity-elit", "Did you mean 'elite'?"),
        ("me-ttl-5", "needs a 'session'"),
        ("me-session-a-ttl-0", "not 1 to 86,400"),
        ("me-og_" + "k" * 48, "'og_kkkkkkkk...'"),
        ("me\r\nX: y", "printable"),
    ],
)
def test_a_bad_option_is_named(username, message):
    with pytest.raises(BadInput) as refused:
        read_options(username)
    assert message in str(refused.value)
