import asyncio
from typing import cast

from .listener import Listener, reset

BUFFER_LIMIT = 64 * 1024


class Connection(asyncio.Protocol):
    """One socket. Two that are each other's `peer` form a tunnel, with back-pressure and half-close."""

    transport: asyncio.Transport
    peer: "Connection | None" = None
    buffered = 0
    """Bytes read from this socket that have nowhere to go yet."""
    full = False
    read_ended = False
    write_ended = False
    _paused = False

    def __init__(self, listener: Listener) -> None:
        self.listener = listener

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.listener.admit(self.transport)

    def data_received(self, data: bytes) -> None:
        self.relay(data)

    def eof_received(self) -> bool:
        self.read_ended = True
        if self.peer is None:
            return False
        self.peer.end()
        return not self.write_ended and self.transport.can_write_eof()

    def connection_lost(self, exc: Exception | None) -> None:
        self.listener.transports.discard(self.transport)
        if (peer := self.detach()) is None:
            return
        if exc is None:
            peer.transport.close()
        else:
            reset(peer.transport)

    def pause_writing(self) -> None:
        self.full = True
        if self.peer is not None:
            self.peer.throttle()

    def resume_writing(self) -> None:
        self.full = False
        if self.peer is not None:
            self.peer.throttle()

    @property
    def writable(self) -> bool:
        return not (self.write_ended or self.transport.is_closing())

    @property
    def remote_ip(self) -> str:
        # A connection that was reset while it waited to be accepted has no address.
        address = self.transport.get_extra_info("peername")
        return address[0] if address else ""

    def detach(self) -> "Connection | None":
        peer, self.peer = self.peer, None
        if peer is not None:
            peer.peer = None
        return peer

    def relay(self, data: bytes) -> None:
        if self.peer is not None:
            self.peer.send(data)

    def send(self, data: bytes) -> None:
        if self.writable:
            self.transport.write(data)

    def end(self) -> None:
        """Send no more. A full close while the other side still writes could reset away our last words."""
        if not self.writable:
            return
        self.write_ended = True
        if self.read_ended or not self.transport.can_write_eof():
            self.transport.close()
        else:
            self.transport.write_eof()

    def throttle(self) -> None:
        """Read only while what is read has room to go."""
        pause = self.buffered > BUFFER_LIMIT or (self.peer is not None and self.peer.full)
        if pause != self._paused and not self.read_ended and not self.transport.is_closing():
            self._paused = pause
            if pause:
                self.transport.pause_reading()
            else:
                self.transport.resume_reading()
