import socket
import subprocess
from contextlib import AsyncExitStack
from types import SimpleNamespace

import dns.flags
import dns.message
import dns.query
import dns.rcode
import pytest
import uvloop
from hypothesis import given
from hypothesis import strategies as st

from apps.blocklist.matcher import Matcher
from apps.core.errors import Unavailable
from apps.core.loops import BackgroundLoop
from apps.devices.agent import filtering
from apps.devices.agent.filtering import Filter
from apps.devices.agent.listening import listening
from apps.devices.agent.orders import Orders
from tests.support.resolver import ADDRESS, look_up, resolver
from tests.support.stack import free_ports

SITE = "casino.example"


@pytest.fixture
def agent():
    (port,), blocks, opened = free_ports(1), [], AsyncExitStack()
    with resolver() as (upstream, asked), BackgroundLoop() as loop:
        match = Matcher([SITE]).match
        dns_filter = Filter(match, [("127.0.0.1", upstream)], lambda *block: blocks.append(block), Orders())
        loop.run(opened.enter_async_context(listening(("127.0.0.1", port), dns_filter)))
        yield SimpleNamespace(port=port, filter=dns_filter, blocks=blocks, asked=asked, loop=loop)
        loop.run(opened.aclose())


def records(reply):
    return [record.to_text() for rrset in reply.answer for record in rrset]


@pytest.mark.parametrize("tcp", [False, True])
def test_a_listed_name_is_denied_here_and_others_are_forwarded(agent, tcp):
    assert look_up("WWW.Casino.Example", agent.port, "AAAA", tcp=tcp).rcode() == dns.rcode.NXDOMAIN
    assert records(look_up(f"not{SITE}", agent.port, tcp=tcp)) == [ADDRESS]
    assert (agent.blocks, agent.asked) == ([(SITE, "AAAA")], [f"not{SITE}."])


def test_an_alias_of_a_listed_name_is_blocked(agent):
    assert look_up(f"{SITE}.alias.test", agent.port).rcode() == dns.rcode.NXDOMAIN
    assert records(look_up("news.example.alias.test", agent.port)) == ["news.example.", ADDRESS]


def test_a_big_answer_is_truncated_on_udp_and_whole_on_tcp(agent):
    for edns in (None, 0):
        assert look_up("big.example", agent.port, use_edns=edns).flags & dns.flags.TC
    assert len(records(look_up("big.example", agent.port, tcp=True))) == 100


def test_one_tcp_connection_carries_many_queries(agent):
    queries = [dns.message.make_query(name, "A") for name in (SITE, "news.example")]
    with socket.create_connection(("127.0.0.1", agent.port)) as connection:
        connection.sendall(b"".join(query.to_wire(prepend_length=True) for query in queries))
        assert all(query.is_response(dns.query.receive_tcp(connection)[0]) for query in queries)


def test_a_dead_resolver_gives_way_to_the_next_or_to_servfail(agent, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        agent.filter.resolvers.insert(0, silent.getsockname())
        assert records(look_up("news.example", agent.port)) == [ADDRESS]
        agent.filter.resolvers.pop()
        monkeypatch.setattr(filtering, "FORWARD_TIMEOUT", 0.01)
        assert look_up("news.example", agent.port).rcode() == dns.rcode.SERVFAIL
        assert look_up(SITE, agent.port).rcode() == dns.rcode.NXDOMAIN


@pytest.mark.parametrize(
    ("host", "rdtype", "expected"),
    [
        ("192.0.2.99", "A", ["192.0.2.99"]),
        ("192.0.2.99", "AAAA", []),
        ("2001:db8::1", "AAAA", ["2001:db8::1"]),
        ("help.example", "A", ["help.example.", ADDRESS]),
    ],
)
def test_a_block_can_lead_to_another_host(agent, host, rdtype, expected):
    agent.filter.orders = Orders(redirect_host=host)
    assert records(look_up(SITE, agent.port, rdtype)) == expected


def test_browsers_are_told_to_stay_off_doh_and_that_is_no_block(agent):
    assert look_up("use-application-dns.net", agent.port).rcode() == dns.rcode.NXDOMAIN
    assert agent.blocks == []


def test_odd_queries_get_the_standard_errors(agent):
    assert look_up("news.example", agent.port, "AXFR", tcp=True).rcode() == dns.rcode.REFUSED
    assert look_up("news.example", agent.port, use_edns=1).rcode() == dns.rcode.BADVERS
    wire = dns.message.make_query(SITE, "A").to_wire()
    cut_short = agent.loop.run(agent.filter.answer(wire[:-3]))
    assert dns.message.from_wire(cut_short).rcode() == dns.rcode.FORMERR
    assert agent.loop.run(agent.filter.answer(cut_short)) is None


@given(st.integers(0, 50), st.binary(max_size=6))
def test_a_damaged_query_is_dropped_or_gets_a_well_formed_reply(position, noise):
    wire = dns.message.make_query(SITE, "A", use_edns=0, id=7).to_wire()
    wire = wire[:position] + noise + wire[position + len(noise) :]
    reply = uvloop.run(Filter(Matcher([SITE]).match, [], lambda *block: None, Orders()).answer(wire))
    assert reply is None or dns.message.from_wire(reply).id == int.from_bytes(wire[:2])


def test_a_taken_port_is_named(agent):
    with pytest.raises(Unavailable, match=f"{agent.port}: address already in use"):
        agent.loop.run(listening(("127.0.0.1", agent.port), agent.filter).__aenter__())


@pytest.mark.peers
@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_dig_understands_the_answers(agent, transport):
    dig = ["dig", "-r", "@127.0.0.1", "-p", str(agent.port), transport]
    blocked = subprocess.check_output([*dig, SITE], text=True)
    assert "status: NXDOMAIN" in blocked
    assert "(Blocked)" in blocked
    assert subprocess.check_output([*dig, "+short", "news.example"], text=True).strip() == ADDRESS
