"""Fails a test that would reach, or look up, anything but loopback."""

import ipaddress
import socket
import sys

import uvloop


class NotLoopback(BaseException):
    """Not an `Exception`, so that no handler in the code under test can swallow it."""


def _require_loopback(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        is_allowed = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_allowed = host in {None, "localhost"}
    if not is_allowed:
        raise NotLoopback(host)


def _audit(event, arguments):
    if event in {"socket.connect", "socket.sendto"}:
        if arguments[0].family in {socket.AF_INET, socket.AF_INET6}:
            _require_loopback(arguments[1][0])
    elif event in {"socket.getaddrinfo", "socket.gethostbyname"}:
        _require_loopback(arguments[0])


class _GuardedLoop:
    """uvloop makes its sockets in C, where no audit event is raised."""

    connect, look_up = uvloop.Loop.create_connection, uvloop.Loop.getaddrinfo

    def create_connection(self, protocol_factory, host=None, *args, **kwargs):
        _require_loopback(host)
        return _GuardedLoop.connect(self, protocol_factory, host, *args, **kwargs)

    def getaddrinfo(self, host, *args, **kwargs):
        _require_loopback(host)
        return _GuardedLoop.look_up(self, host, *args, **kwargs)


def install():
    sys.addaudithook(_audit)
    uvloop.Loop.create_connection = _GuardedLoop.create_connection
    uvloop.Loop.getaddrinfo = _GuardedLoop.getaddrinfo
