"""A loopback DNS resolver with fixed records."""

import socket
import socketserver
import threading
from contextlib import ExitStack, contextmanager

import dns.message
import dns.query
import dns.rrset

from tests.support.stack import free_ports

ADDRESS = "192.0.2.7"


def _answer(wire, asked, limit):
    """`big.*` has too many addresses for UDP, and `NAME.alias.test` is an alias of NAME."""
    query = dns.message.from_wire(wire)
    name = query.question[0].name.to_text()
    asked.append(name)
    reply = dns.message.make_response(query, recursion_available=True)
    if name.endswith(".alias.test."):
        reply.answer.append(dns.rrset.from_text(name, 60, "IN", "CNAME", name := name[: -len("alias.test.")]))
    addresses = [f"192.0.2.{n}" for n in range(100)] if name.startswith("big.") else [ADDRESS]
    reply.answer.append(dns.rrset.from_text(name, 60, "IN", "A", *addresses))
    return reply.to_wire(max_size=limit, prefer_truncation=True)


@contextmanager
def resolver():
    """Yields its port, and the list of the names that it has been asked for."""
    (port,), asked = free_ports(1), []

    def over_udp(request, client, server):
        request[1].sendto(_answer(request[0], asked, 512), client)

    def over_tcp(connection, client, server):
        wire = connection.recv(int.from_bytes(connection.recv(2, socket.MSG_WAITALL)), socket.MSG_WAITALL)
        dns.query.send_tcp(connection, _answer(wire, asked, 65_535))

    with ExitStack() as running:
        for kind, handler in ((socketserver.UDPServer, over_udp), (socketserver.TCPServer, over_tcp)):
            server = running.enter_context(kind(("127.0.0.1", port), handler))
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
            running.callback(server.shutdown)
        yield port, asked


def look_up(name, port, rdtype="A", *, tcp=False, **options):
    ask = dns.query.tcp if tcp else dns.query.udp
    return ask(dns.message.make_query(name, rdtype, **options), "127.0.0.1", 30, port)
