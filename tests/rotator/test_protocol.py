"""The parsers, with no socket."""

from contextlib import suppress

import httptools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from apps.core.errors import BadInput
from apps.rotator.protocol import heads, targets
from apps.rotator.protocol.bodies import ChunkedBody


@pytest.mark.parametrize(
    "fields",
    [
        b"Content-Length: 5\r\nTransfer-Encoding: chunked",
        b"Content-Length: 5\r\nContent-Length: 5",
        *(b"Content-Length:" + value for value in (b"", b"+5", b"-1", b"0x5", b"5 5", b"9" * 19, b"\xb2")),
        *(
            b"Transfer-Encoding:" + it
            for it in (b"", b"chunked, gzip", b"identity", b"\x0bchunked", b"xchunked")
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


def test_what_a_reply_may_not_hold_becomes_a_space_or_is_left_out():
    reply = heads.read_reply(b"HTTP/1.1 200 OK\r\n Stray: a\r\nB: c\rd\0e\r\n\r\n")
    assert (reply.status_text, reply.forwarded) == (b"200 OK", b"B: c d e\r\n")


@pytest.mark.parametrize(
    ("start", "keeps_alive"),
    [(b"1.1 200 OK", True), (b"1.1 200 OK\r\nContent-Length: 1", False), (b"1.0 200 OK", False)],
)
def test_a_connection_whose_reply_was_framed_in_two_ways_is_not_used_again(start, keeps_alive):
    head = b"HTTP/%s\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n" % start
    assert heads.read_reply(head).keeps_alive == keeps_alive


FRAGMENTS = [b"\r\n", b"\n", b"\r", b" ", b"\t", b":", b",", b"\0", b"5", b"X", b"chunked", b"\r\nX: "]
FRAGMENTS += [b"\r\nContent-Length: ", b"\r\nTransfer-Encoding: ", b"\r\nConnection: "]


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=8).map(b"".join))
def test_another_parser_finds_the_same_framing_in_what_is_forwarded(noise):
    with suppress(BadInput):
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
    coded = b"".join(b"%020X;a=b\r\n%s\r\n" % (len(chunk), chunk) for chunk in chunks)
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
