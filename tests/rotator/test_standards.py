"""What RFC 9110 and 9112 ask of a proxy, beyond the everyday requests."""

import pytest

from apps.rotator import asking
from apps.rotator.protocol import heads

URL = "http://shop.test/"
NO_CONTENT = b"HTTP/1.1 204 No Content\r\n\r\n"


@pytest.mark.parametrize(
    ("method", "sent", "forwarded"),
    [("OPTIONS", 10, 9), ("OPTIONS", "01", 0), ("OPTIONS", "x", "x"), ("GET", 0, 0)],
)
def test_max_forwards_counts_this_hop_for_options_only(relay, scripted, method, sent, forwarded):
    relay.add(proxy := scripted(NO_CONTENT))
    assert relay.fetch(URL, f"max-forwards: {sent}", method=method).status == 204
    assert f"\r\nmax-forwards: {forwarded}\r\n".encode() in proxy.heads[0]


@pytest.mark.parametrize(("target", "headers"), [("*", []), (URL, ["Max-Forwards: 0"])])
def test_options_about_the_port_itself_is_answered_by_it(relay, scripted, target, headers):
    relay.add(proxy := scripted(NO_CONTENT))
    reply = relay.fetch(target, *headers, method="OPTIONS")
    assert (reply.status, reply.proxy_id, proxy.heads) == (200, None, [])
    assert "CONNECT" in reply.headers["Allow"]
    assert relay.fetch(target, *headers, method="OPTIONS", key="wrong").status == 407


def test_options_without_a_path_asks_about_the_whole_site(relay, lab, scripted):
    site, proxy = scripted(NO_CONTENT), scripted(NO_CONTENT)
    relay.add(lab.proxy("socks5"), proxy)
    origin = f"http://127.0.0.1:{site.port}"
    for method, url in [("OPTIONS", origin), ("OPTIONS", f"{origin}?a"), ("GET", origin)]:
        relay.fetch(url, method=method, user="me-protocol-socks5")
    relay.fetch(origin, method="OPTIONS", user="me-protocol-http")
    assert [head.split()[1].decode() for head in site.heads + proxy.heads] == ["*", "/?a", "/", origin]


def test_a_connection_with_an_http_10_client_is_never_kept(relay, scripted):
    relay.add(scripted(NO_CONTENT))
    connection = relay.connect().send(relay.request(URL, "Connection: keep-alive", version="1.0"))
    assert connection.reply().headers["Connection"] == "close"
    assert connection.is_closed()


def test_a_later_minor_version_is_read_as_1_1(relay, scripted):
    relay.add(scripted(b"HTTP/1.2 200 OK\r\n\r\nwhole"))
    reply = relay.fetch(URL, version="1.2")
    assert (reply.version, reply.headers["Transfer-Encoding"], reply.body) == (11, "chunked", b"whole")


def test_each_refusal_has_the_status_and_the_headers_that_are_its_due(relay):
    assert relay.fetch(URL + "a" * heads.MAX_REQUEST_HEAD).status == 414
    assert relay.fetch(URL, "Transfer-Encoding: gzip, chunked", method="POST").status == 501
    assert relay.fetch(URL, "Transfer-Encoding: chunked, gzip", method="POST").status == 400
    trace = relay.fetch(URL, method="TRACE")
    assert (trace.status, "GET" in trace.headers["Allow"], "GMT" in trace.headers["Date"]) == (
        405,
        True,
        True,
    )


def test_a_reply_gets_a_date_only_if_it_has_none(relay, scripted):
    relay.add(scripted(NO_CONTENT), scripted(b"HTTP/1.1 204 No Content\r\ndate: then\r\n\r\n"))
    [[ours], [theirs]] = (relay.fetch(URL).headers.get_all("Date") for _ in range(2))
    assert (ours[-3:], theirs) == ("GMT", "then")


def test_a_204_states_no_length_and_keeps_the_space_before_its_missing_reason(relay, scripted):
    relay.add(scripted(b"HTTP/1.1 204\r\nContent-Length: 5\r\n\r\n"))
    head = relay.connect().send(relay.request(URL)).head()
    assert head.startswith("HTTP/1.1 204 \r\n")
    assert "Content-Length" not in head


def test_trailers_pass_both_ways_without_those_that_connection_names(relay, lab):
    trailers, seen = b"0\r\nDigest: x\r\nX-Hop: 1\r\n\r\n", []

    async def site(reader, writer):
        seen.extend([await reader.readuntil(b"\r\n\r\n") for _ in range(2)])
        writer.write(b"HTTP/1.1 200 OK\r\nConnection: X-Hop\r\nTransfer-Encoding: chunked\r\n\r\n" + trailers)

    relay.add(lab.proxy("socks5"))
    headers = ["Connection: X-Hop, close", "Transfer-Encoding: chunked"]
    connection = relay.connect().send(relay.request(lab.server(site).url, *headers, method="POST") + trailers)
    assert " 200 " in connection.head()
    assert connection.file.read() == seen[1] == b"0\r\nDigest: x\r\n\r\n"


def test_interim_replies_reach_an_http_11_client_only_and_only_so_many(relay, scripted):
    hint = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
    relay.add(scripted(hint + NO_CONTENT), country="US")
    relay.add(scripted(hint * (asking.MAX_INTERIM_REPLIES + 1) + NO_CONTENT), country="DE")
    connection = relay.connect().send(relay.request(URL, user="country-us"))
    assert (connection.head().encode(), connection.reply().status) == (hint[:-2], 204)
    assert relay.fetch(URL, user="country-us", version="1.0").status == 204
    assert relay.fetch(URL, user="country-de", version="1.0").status == 502


def test_a_reply_whose_head_is_too_large_is_not_passed_on(relay, scripted):
    relay.add(scripted(b"HTTP/1.1 204 No Content\r\nX: %s\r\n\r\n" % (b"y" * heads.MAX_REPLY_HEAD)))
    reply = relay.fetch(URL)
    assert (reply.status, b"over 65,536 bytes" in reply.body) == (502, True)


def test_an_empty_line_after_the_last_request_is_no_error(relay, scripted):
    relay.add(scripted(NO_CONTENT))
    connection = relay.connect().send(relay.request(URL) + b"\r\n").finish()
    assert (connection.reply().status, connection.file.read()) == (204, b"")
