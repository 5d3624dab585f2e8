"""The replies that dishonest proxies make up in place of the target's."""

import asyncio
import itertools
import json
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any

from . import messages
from .behaviours import Behaviour
from .connection import Connection

PAGE = b"<!doctype html><title>Router</title><h1>Sign in to manage this device</h1>"
CANNED_VERDICT = {"origin": "203.0.113.7", "headers": {"Accept": "*/*", "Host": "judge.example"}, "args": {}}
OPEN_ENDED_HEAD = messages.head(b"HTTP/1.1 200 OK", [messages.JSON, messages.CLOSE])
FILLER = b" " * 65_536


async def lie(client: Connection, delay: float) -> None:
    client.send(messages.reply(HTTPStatus.OK, PAGE, (b"Content-Type", b"text/html"), messages.CLOSE))
    client.end()


async def replay(client: Connection, delay: float) -> None:
    body = json.dumps(CANNED_VERDICT).encode()
    client.send(messages.reply(HTTPStatus.OK, body, messages.JSON, messages.CLOSE))
    client.end()


async def flood(client: Connection, delay: float) -> None:
    client.send(OPEN_ENDED_HEAD)
    while client.writable:
        if not client.full:
            client.send(FILLER)
        await asyncio.sleep(0.01 if client.full else 0)


async def drip(client: Connection, delay: float) -> None:
    for byte in itertools.chain(OPEN_ENDED_HEAD, itertools.cycle(b" ")):
        if not client.writable:
            return
        client.send(bytes([byte]))
        await asyncio.sleep(delay)


FAKES: dict[Behaviour, Callable[[Connection, float], Coroutine[Any, Any, None]]] = {
    Behaviour.LYING: lie,
    Behaviour.REPLAYING: replay,
    Behaviour.ENDLESS: flood,
    Behaviour.DRIPPING: drip,
}
