import asyncio
import socket
from contextlib import ExitStack
from functools import partial

import pytest
import uvloop

from apps.core.listening import ACCEPTS_PER_TURN, Listening


async def listen(on_accept):
    def accept():
        on_accept()
        return HangingUp()

    return await Listening.on(("127.0.0.1", 0), partial(asyncio.get_running_loop().create_server, accept))


class HangingUp(asyncio.Protocol):
    def connection_made(self, transport):
        transport.close()


def test_a_burst_of_clients_is_accepted_in_a_few_turns_of_the_loop():
    async def turns_to_accept(count):
        accepted, turns = [], 0
        listening = await listen(lambda: accepted.append(1))
        with ExitStack() as clients:
            clients.callback(listening.close)
            for _ in range(count):
                clients.enter_context(socket.create_connection(listening.address))
            while len(accepted) < count:
                turns += 1
                await asyncio.sleep(0)
        return turns

    assert uvloop.run(turns_to_accept(4 * ACCEPTS_PER_TURN)) < ACCEPTS_PER_TURN


def test_once_closed_no_copy_of_the_socket_listens():
    async def closed_address():
        listening = await listen(lambda: None)
        address = listening.address
        listening.close()
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(address)

    uvloop.run(closed_address())
