import asyncio
import contextlib
import socket
import ssl
import struct
from collections.abc import Callable

from . import loopback

BACKLOG = 4096
NO_LINGER = struct.pack("ii", 1, 0)


def reset(transport: asyncio.Transport) -> None:
    """End a connection with RST rather than FIN."""
    if sock := transport.get_extra_info("socket"):
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, NO_LINGER)
    transport.abort()


class Listener:
    """A port that can be closed and opened again, and the connections that came of it."""

    def __init__(
        self, host: str, factory: Callable[[], asyncio.BaseProtocol], tls: ssl.SSLContext | None = None
    ) -> None:
        self.transports: set[asyncio.Transport] = set()
        self._host = host
        self._factory = factory
        self._tls = tls
        self._server: asyncio.Server | None = None
        self._reserved: socket.socket | None = loopback.bind(host, 0)
        self.port: int = self._reserved.getsockname()[1]

    def admit(self, transport: asyncio.Transport) -> bool:
        """Track a new connection, or cut it if the port closed during its handshake."""
        if self._server is None:
            reset(transport)
            return False
        self.transports.add(transport)
        return True

    async def open(self) -> None:
        if self._server is None:
            sock, self._reserved = self._reserved or loopback.bind(self._host, self.port), None
            self._server = await asyncio.get_running_loop().create_server(
                self._factory, sock=sock, ssl=self._tls, backlog=BACKLOG
            )

    def cut(self) -> None:
        for transport in list(self.transports):
            reset(transport)

    def refuse(self) -> None:
        """Refuse connections until `open`, keeping the port from others."""
        self.close()
        # Nobody competes for a port on a proxy's own address, so dead thousands cost no descriptors.
        # Only Linux refuses connections to a socket that is bound but not listening.
        if loopback.LINUX and loopback.resolve(self._host) in (loopback.LOCALHOST, "::1"):
            self._reserved = loopback.bind(self._host, self.port)

    def close(self) -> None:
        for held in (self._server, self._reserved):
            if held is not None:
                held.close()
        self._server = self._reserved = None
        self.cut()
