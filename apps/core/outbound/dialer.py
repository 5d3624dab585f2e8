"""Opening connections, directly or through a proxy, to allowed addresses only."""

import asyncio
import errno
import functools
import ipaddress
import re
import socket
import ssl
import time
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from apps.core.outbound.failures import Blame, Failure, OutboundError, explain
from apps.core.outbound.handshakes import HANDSHAKES, Upstream
from apps.core.outbound.policy import LOOPBACKS, Address, NetworkPolicy, is_localhost, literal_address
from apps.core.outbound.stream import Stream
from apps.core.outbound.urls import authority

T = TypeVar("T")

# A host is written into handshakes as it is, so nothing in it may end a line or a field.
SAFE_HOST = re.compile(r"[A-Za-z0-9._:-]{1,253}")
NEXT_ADDRESS_AFTER = 3
NAME_SECONDS = 60
NAMES_KEPT = 10_000


@functools.cache
def trust(ca_file: str = "") -> ssl.SSLContext:
    """The system's authorities, and those in `ca_file`."""
    context = ssl.create_default_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context


def not_allowed(host: str) -> OutboundError:
    return OutboundError(Failure.NOT_ALLOWED, Blame.US, f"{host} is outside OUTGATE_OUTBOUND_NETWORKS")


async def within(deadline: float, step: Awaitable[T], blame: Blame, doing: str) -> T:
    """Await a step until the loop's clock reaches `deadline`, and name what goes wrong.

    With a timer of its own, since `asyncio.timeout` would add 6% to the time of a new tunnel.
    """
    task = asyncio.current_task()
    assert task
    cancellations, is_late = task.cancelling(), False

    def give_up() -> None:
        nonlocal is_late
        is_late = task.cancel()

    timer = task.get_loop().call_at(deadline, give_up)
    try:
        return await step
    except asyncio.CancelledError:
        if is_late and task.cancelling() == cancellations + 1:  # Nobody else has cancelled it.
            raise explain(TimeoutError(), blame, doing) from None
        raise
    except OSError as error:
        raise explain(error, blame, doing) from None
    finally:
        timer.cancel()
        if is_late:
            task.uncancel()


def deadline_in(seconds: float) -> float:
    return asyncio.get_running_loop().time() + seconds


@dataclass(frozen=True, slots=True)
class Dialer:
    """Every method raises only `OutboundError`. The caller closes the stream that it is given."""

    policy: NetworkPolicy
    ca_file: str = ""
    _names: dict[str, tuple[float, list[Address]]] = field(default_factory=dict, init=False, compare=False)

    async def open(
        self, host: str, port: int, *, deadline: float, tls: bool = False, via: Upstream | None = None
    ) -> Stream:
        """A connection that ends at the site."""
        self.check_target(host)
        if via is None:
            connecting = self._connect(host, port)
            stream = await within(deadline, connecting, Blame.SITE, f"Connecting to {authority(host, port)}")
        else:
            stream = await self.open_proxy(via, deadline=deadline)
        try:
            if via is not None:
                await self.tunnel(stream, via, host, port, deadline=deadline)
            if tls:
                securing = stream.start_tls(trust(self.ca_file), host)
                await within(deadline, securing, Blame.PATH if via else Blame.SITE, f"TLS with {host}")
        except BaseException:
            stream.close()
            raise
        return stream

    async def open_proxy(self, proxy: Upstream, *, deadline: float) -> Stream:
        """A connection that ends at the proxy."""
        return await within(deadline, self._connect_proxy(proxy), Blame.PROXY, "Connecting to the proxy")

    async def tunnel(self, stream: Stream, proxy: Upstream, host: str, port: int, *, deadline: float) -> None:
        """Extend a connection from `open_proxy` to the site. The proxy resolves the name, if it can."""
        self.check_target(host)
        if proxy.protocol == "socks4":
            # Many SOCKS4 servers lack the 4a extension, so they get a name only when we have no address.
            with suppress(OutboundError):
                addresses = await within(deadline, self.resolve(host), Blame.US, "Resolving")
                host = next((str(address) for address in addresses if address.version == 4), host)
        handshake = HANDSHAKES[proxy.protocol](stream, proxy, host, port)
        # Silence here may be the proxy's, or that of a site which it is still dialling.
        await within(deadline, handshake, Blame.PATH, "Asking the proxy for a tunnel")

    def check_target(self, host: str) -> None:
        if not SAFE_HOST.fullmatch(host):
            raise OutboundError(Failure.NOT_ALLOWED, Blame.US, "The host name is not valid")
        if not self.policy.allows_text(host):
            raise not_allowed(host)

    async def resolve(self, host: str) -> list[Address]:
        """The allowed addresses of `host`. Connecting to these, not the name, defeats DNS rebinding."""
        if (literal := literal_address(host)) is not None:
            found = [literal]
        elif is_localhost(host):
            found = list(LOOPBACKS)
        elif self.policy.is_loopback_only:
            found = []  # Asking a resolver would itself be traffic that leaves the machine.
        else:
            found = await self._look_up(host)
        if allowed := [address for address in dict.fromkeys(found) if self.policy.allows(address)]:
            return allowed
        raise not_allowed(host)

    async def _look_up(self, name: str) -> list[Address]:
        expires, found = self._names.get(name, (0, []))
        if expires > time.monotonic():
            return found
        try:
            answers = await asyncio.get_running_loop().getaddrinfo(name, None, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise socket.gaierror(socket.EAI_NONAME, "not a host name") from None
        if len(self._names) >= NAMES_KEPT:
            self._names.clear()
        found = [ipaddress.ip_address(answer[4][0]) for answer in answers]
        self._names[name] = (time.monotonic() + NAME_SECONDS, found)
        return found

    async def _connect_proxy(self, proxy: Upstream) -> Stream:
        stream = await self._connect(proxy.host, proxy.port)
        if proxy.use_tls:
            try:
                await stream.start_tls(trust(self.ca_file), proxy.host)
            except BaseException:
                stream.close()
                raise
        return stream

    async def _connect(self, host: str, port: int) -> Stream:
        loop = asyncio.get_running_loop()
        *others, last = await self.resolve(host)
        for address in others:
            try:
                async with asyncio.timeout(NEXT_ADDRESS_AFTER):
                    return (await loop.create_connection(Stream, str(address), port))[1]
            except OSError:
                continue
        try:
            return (await loop.create_connection(Stream, str(last), port))[1]
        except OSError as error:
            if error.errno == errno.ENETUNREACH and last.version == 6 and not others:
                # Many machines have no IPv6 route, which says nothing about the other end.
                raise explain(error, Blame.US, "Connecting over IPv6") from None
            raise
