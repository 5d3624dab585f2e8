import asyncio
import socket

import pytest
import uvloop

from tests.support.network_guard import NotLoopback

ELSEWHERE = "192.0.2.1"


def test_a_test_cannot_connect_elsewhere():
    sock = socket.socket()
    sock.close()  # So that nothing is sent even if the guard is broken.
    with pytest.raises(NotLoopback):
        sock.connect((ELSEWHERE, 80))


def test_a_test_cannot_look_up_a_name():
    with pytest.raises(NotLoopback):
        socket.getaddrinfo("outgate.invalid", 80, flags=socket.AI_NUMERICHOST)


def test_uvloop_is_guarded_too():
    loop = uvloop.new_event_loop()
    loop.close()
    with pytest.raises(NotLoopback):
        loop.create_connection(asyncio.Protocol, ELSEWHERE, 80)
