"""Hosted DNS: its parts put together, and listening."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from django.conf import settings
from dns import rcode
from dns.edns import EDECode

from apps.core.listening import Listening
from apps.core.offloop import OffLoop, Outage
from apps.devices.hosted import addresses, doh, http
from apps.devices.hosted.clients import Clients
from apps.devices.hosted.tls import Certificate
from apps.devices.resolver import streams
from apps.devices.resolver.forwarding import Forwarder
from apps.devices.resolver.messages import Query, Reply, Transport

MAX_CONNECTIONS = 20_000
MAX_LOOKUPS = 4096
# A handshake costs a phone more than a lookup does.
IDLE_SECONDS = 120
REFRESH_EVERY = 1
RECORD_EVERY = 1
RELOAD_EVERY = 60


@asynccontextmanager
async def running() -> AsyncIterator[Clients | None]:
    if not addresses.is_offered():
        yield None
        return
    async with AsyncExitStack() as stack:
        reading = await stack.enter_async_context(OffLoop("Hosted DNS's devices"))
        writing = await stack.enter_async_context(OffLoop("Hosted DNS's records"))
        forwarder = Forwarder(settings.DNS_RESOLVERS, max_lookups=MAX_LOOKUPS)
        stack.callback(forwarder.close)
        clients = Clients(reading, writing, forwarder)
        await clients.refresh()  # Nothing is served before the blocklist is known.
        reading.every(REFRESH_EVERY, clients.refresh)
        writing.every(RECORD_EVERY, clients.record, at_exit=True)
        over_https = partial(http.converse, respond=partial(doh.respond, clients=clients))
        if settings.DNS_CERT_FILE:
            certificate = Certificate(settings.DNS_CERT_FILE, settings.DNS_KEY_FILE)
            reading.every(RELOAD_EVERY, partial(_reload, certificate))
            over_tls = partial(_converse_over_tls, clients, certificate)
            await _listen(stack, settings.DNS_BIND, over_https, certificate.for_https)
            await _listen(stack, settings.DNS_TLS_BIND, over_tls, certificate.for_dns)
        else:
            await _listen(stack, settings.DNS_BIND, over_https, None)
        yield clients


async def _reload(certificate: Certificate) -> None:
    certificate.reload()  # On the loop's thread, which is the one that uses the contexts.


async def _listen(
    stack: AsyncExitStack,
    address: tuple[str, int],
    converse: Callable[[streams.Connection], Awaitable[None]],
    tls: ssl.SSLContext | None,
) -> None:
    connections = streams.Connections(converse, limit=MAX_CONNECTIONS, idle_seconds=IDLE_SECONDS)
    handshake_seconds = streams.FIRST_QUERY_SECONDS if tls else None
    start = partial(
        asyncio.start_server, connections.accept, ssl=tls, ssl_handshake_timeout=handshake_seconds
    )
    listening = await Listening.on(address, start)
    stack.callback(connections.hang_up)
    stack.callback(listening.close)


async def _converse_over_tls(
    clients: Clients, certificate: Certificate, connection: streams.Connection
) -> None:
    """The host name says which device it is. A client that sends none, as dig 9.18, can use EDNS."""
    name = certificate.name_asked_on(connection.writer.get_extra_info("ssl_object"))
    label, _, domain = name.partition(".")

    async def resolve(query: Query) -> Reply:
        try:
            client = await clients.find(label if domain == settings.DNS_HOSTNAME else query.client_id)
        except Outage:
            return Reply(rcode.SERVFAIL, extended_error=EDECode.NOT_READY)
        if client is None:
            connection.close_soon()
            return Reply(rcode.REFUSED, extended_error=EDECode.PROHIBITED)
        return await client.resolve(query) if client.admit() else Reply(rcode.REFUSED)

    await streams.converse(connection, Transport.ENCRYPTED, resolve)
