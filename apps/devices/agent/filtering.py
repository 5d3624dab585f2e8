"""One DNS query in, one reply out: blocked here, or forwarded."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import dns.asyncquery
import dns.edns
import dns.entropy
import dns.exception
import dns.message
import dns.name
import dns.opcode
import dns.rcode
import dns.rdatatype
import dns.rrset
from dns.message import Message

from apps.core.outbound.policy import literal_address
from apps.devices.agent.orders import Orders

HEADER_BYTES = 12
PLAIN_UDP_BYTES = 512
# Fits an IPv6 packet on any link, so it is never fragmented.
EDNS_UDP_BYTES = 1232
TCP_BYTES = 65_535
FORWARD_TIMEOUT = 2.5
MAX_FORWARDS = 256
REDIRECT_TTL = 60


@dataclass
class Filter:
    match: Callable[[str], str | None]
    resolvers: Sequence[tuple[str, int]]
    # Takes the listed name, not the longer one that was asked for, and the query's type.
    on_block: Callable[[str, str], None]
    orders: Orders
    _forwards: int = 0

    async def answer(self, wire: bytes, *, tcp: bool = False) -> bytes | None:
        """None for what is not a query: answering a reply could start a loop."""
        if len(wire) < HEADER_BYTES or wire[2] & 0x80:
            return None
        try:
            query = dns.message.from_wire(wire)
        except (dns.exception.DNSException, ValueError):
            return wire[:2] + bytes([0x80 | wire[2] & 0x79, dns.rcode.FORMERR]) + bytes(8)
        offered = min(max(query.payload, PLAIN_UDP_BYTES), EDNS_UDP_BYTES)
        reply = await self._resolve(query)
        return reply.to_wire(
            max_size=TCP_BYTES if tcp else offered, prefer_truncation=True, want_shuffle=False
        )

    async def _resolve(self, query: Message) -> Message:
        if (rcode := _objection(query)) is not None:
            return _reply(query, rcode)
        if not self.orders.enforce:
            return await self._forward(query)
        name = query.question[0].name.to_text(omit_final_dot=True).lower()
        if listed := self.match(name):
            return await self._block(query, listed)
        if name in self.orders.withheld:
            return _reply(query, dns.rcode.NXDOMAIN)
        reply = await self._forward(query)
        # An unlisted name may be only an alias of a listed one.
        aliases = (
            each.target for rrset in reply.answer if rrset.rdtype == dns.rdatatype.CNAME for each in rrset
        )
        if listed := next(filter(None, (self.match(alias.to_text()) for alias in aliases)), None):
            return await self._block(query, listed)
        return reply

    async def _block(self, query: Message, listed: str) -> Message:
        question = query.question[0]
        self.on_block(listed, dns.rdatatype.to_text(question.rdtype))
        if (host := self.orders.redirect_host) is None:
            return _reply(query, dns.rcode.NXDOMAIN, dns.edns.EDEOption(dns.edns.EDECode.BLOCKED))
        reply = _reply(query, dns.rcode.NOERROR)
        if address := literal_address(host):
            if question.rdtype == (dns.rdatatype.A if address.version == 4 else dns.rdatatype.AAAA):
                reply.answer = [dns.rrset.from_text(question.name, REDIRECT_TTL, "IN", question.rdtype, host)]
            return reply
        try:
            target = dns.name.from_text(host)
        except dns.exception.DNSException:
            return _reply(query, dns.rcode.NXDOMAIN)
        alias = dns.rrset.from_text(question.name, REDIRECT_TTL, "IN", "CNAME", target.to_text())
        reply.answer = [alias, *(await self._forward(dns.message.make_query(target, question.rdtype))).answer]
        return reply

    async def _forward(self, query: Message) -> Message:
        if self._forwards < MAX_FORWARDS:
            # An id of our own, since the client's may be easy to guess.
            client_id, query.id = query.id, dns.entropy.random_16()
            self._forwards += 1
            try:
                reply = await self._ask_resolvers(query)
            finally:
                self._forwards -= 1
                query.id = client_id
            if reply is not None:
                reply.id = client_id
                return reply
        return _reply(query, dns.rcode.SERVFAIL)

    async def _ask_resolvers(self, query: Message) -> Message | None:
        for host, port in self.resolvers:
            with suppress(dns.exception.DNSException, OSError, EOFError):
                reply, _ = await dns.asyncquery.udp_with_fallback(
                    query, host, FORWARD_TIMEOUT, port, ignore_unexpected=True, ignore_errors=True
                )
                return reply
        return None


def _objection(query: Message) -> dns.rcode.Rcode | None:
    if query.opcode() != dns.opcode.QUERY:
        return dns.rcode.NOTIMP
    if len(query.question) != 1:
        return dns.rcode.FORMERR
    if query.edns > 0:
        return dns.rcode.BADVERS
    if query.question[0].rdtype in {dns.rdatatype.AXFR, dns.rdatatype.IXFR}:
        return dns.rcode.REFUSED
    return None


def _reply(query: Message, rcode: dns.rcode.Rcode, *options: dns.edns.Option) -> Message:
    reply = dns.message.make_response(query, recursion_available=True)
    if query.edns >= 0:
        reply.use_edns(0, payload=EDNS_UDP_BYTES, options=list(options))
    reply.set_rcode(rcode)
    return reply
