"""A server that is both the site and the proxy in front of it, and costs next to nothing.

Whatever is measured against it makes one hop, whether it dials sites itself or goes through proxies.
"""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import uvloop

from apps.ops.lab.loopback import raise_file_limit
from apps.rotator.protocol.tls import HANDSHAKE_RECORD

SMALL_REPLY = b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nContent-Length: 100\r\n\r\n" + b"x" * 100
LARGE_BYTES = 10**9
PIECE = bytes(10**5)


class Responder(asyncio.Protocol):
    """For requests without a body, one at a time. A ClientHello gets the small reply too, and no TLS."""

    _unfinished = b""
    _pieces_left = 0
    _is_full = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        data, self._unfinished = self._unfinished + data, b""
        if data.startswith(HANDSHAKE_RECORD):
            self._transport.write(SMALL_REPLY)
        elif not data.endswith(b"\r\n\r\n"):
            self._unfinished = data
        elif data.startswith(b"CONNECT "):
            self._transport.write(b"HTTP/1.1 200 OK\r\n\r\n")
        elif b"/large " in data:
            self._transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % LARGE_BYTES)
            self._pieces_left = LARGE_BYTES // len(PIECE)
            self.resume_writing()
        else:
            self._transport.write(SMALL_REPLY)

    def pause_writing(self) -> None:
        self._is_full = True

    def resume_writing(self) -> None:
        self._is_full = False
        while self._pieces_left and not (self._is_full or self._transport.is_closing()):
            self._pieces_left -= 1
            self._transport.write(PIECE)


@contextmanager
def far_end() -> Iterator[int]:
    """Its port on 127.0.0.1."""
    argv, pipe = [sys.executable, "-m", __name__], subprocess.PIPE
    with subprocess.Popen(argv, cwd=Path(__file__).parents[2], stdin=pipe, stdout=pipe) as process:
        assert process.stdout
        yield int(process.stdout.readline())


async def _serve_until_input_ends() -> None:
    server = await asyncio.get_running_loop().create_server(Responder, "127.0.0.1", 0, backlog=4096)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


if __name__ == "__main__":
    raise_file_limit()
    uvloop.run(_serve_until_input_ends())
