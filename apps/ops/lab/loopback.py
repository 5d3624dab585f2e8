"""Addresses and sockets. All binding and dialling happens here, which keeps the lab on loopback."""

import asyncio
import contextlib
import errno
import functools
import ipaddress
import itertools
import os
import resource
import secrets
import socket
import sys

LOCALHOST = "127.0.0.1"
LOCAL_SUFFIXES = (".localhost", ".test", ".example")
LINUX = sys.platform == "linux"
IP_BIND_ADDRESS_NO_PORT = 24  # Named in `socket` from Python 3.12.

# A random start keeps labs in parallel processes off each other's addresses.
_serials = itertools.count(secrets.randbelow(254**3))


@functools.lru_cache(maxsize=1024)
def resolve(host: str) -> str | None:
    """The loopback address that `host` stands for, if any."""
    name = host.lower().removesuffix(".")
    if name == "localhost" or name.endswith(LOCAL_SUFFIXES):
        return LOCALHOST
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    address = getattr(address, "ipv4_mapped", None) or address
    return str(address) if address.is_loopback else None


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@functools.cache
def has_many_addresses() -> bool:
    """Linux answers on all of 127.0.0.0/8; macOS and the BSDs on 127.0.0.1 alone."""
    try:
        bind("127.254.254.254", 0).close()
    except OSError as error:
        if error.errno != errno.EADDRNOTAVAIL:
            raise
        return False
    return True


def unused_address() -> str:
    if not has_many_addresses():
        return LOCALHOST
    serial = next(_serials)
    return "127." + ".".join(str(serial // place % 254 + 1) for place in (254**2, 254, 1))


def raise_file_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS reports no hard limit, yet refuses values above one of its own.
    for wanted in (hard, 65_536, 10_240):
        if wanted > soft:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                return


def bind(host: str, port: int) -> socket.socket:
    address = resolve(host)
    if address is None:
        raise ValueError(f"The lab binds loopback only, not {host!r}.")
    sock = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind((address, port))
    except OSError:
        sock.close()
        raise
    return sock


async def dial(host: str, port: int, source: str) -> socket.socket:
    """Connect to a loopback target. IPv4 targets see `source`; IPv6 has only ::1 to come from."""
    address = resolve(host)
    if address is None or not 0 < port < 65_536:
        raise OSError(errno.EHOSTUNREACH, os.strerror(errno.EHOSTUNREACH))
    sock = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    try:
        sock.setblocking(False)
        if ":" not in address:
            if LINUX:
                # A port picked by bind() is lost to every client on the machine until TIME_WAIT ends.
                sock.setsockopt(socket.IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1)
            sock.bind((source, 0))
        await _connect(sock, (address, port))
    except BaseException:
        sock.close()
        raise
    return sock


async def _connect(sock: socket.socket, address: tuple[str, int]) -> None:
    code = sock.connect_ex(address)
    if code == errno.EINPROGRESS:
        # On loopback the handshake is nearly always over by now, and asking again is cheaper than polling.
        code = sock.connect_ex(address)
    if code == errno.EALREADY:
        loop, writable = asyncio.get_running_loop(), asyncio.Event()
        loop.add_writer(sock, writable.set)
        try:
            await writable.wait()
        finally:
            loop.remove_writer(sock)
        code = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
    if code not in (0, errno.EISCONN):
        raise OSError(code, os.strerror(code))
