"""The target's side of an HTTP proxy: reading a reply and framing it for the client."""

from dataclasses import dataclass, field
from http import HTTPStatus
from typing import TYPE_CHECKING

import httptools

from . import messages
from .connection import Connection

if TYPE_CHECKING:
    from .http_proxy import HttpSession

BODILESS = (HTTPStatus.NO_CONTENT, HTTPStatus.NOT_MODIFIED)


@dataclass(slots=True)
class Request:
    method: bytes = b""
    url: bytes = b""
    headers: messages.Headers = field(default_factory=messages.Headers)
    body: list[bytes] = field(default_factory=list)
    """What has arrived and is not yet passed on, already framed."""
    http_10: bool = False
    keep_alive: bool = False
    chunked: bool = False
    upgrade: bool = False
    started: bool = False
    sent: bool = False
    complete: bool = False

    @property
    def has_body(self) -> bool:
        return self.chunked or int(self.headers.values.get(b"content-length", 0)) > 0


class Reply:
    """Parses the reply to one request, interim ones included, and collects the client's copy in `output`."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.output: list[bytes] = []
        self.begun = self.complete = self.reusable = False
        self._status = 0
        self._reason = b""
        self._headers = messages.Headers()
        self._chunked = self._until_close = False
        self._parser = httptools.HttpResponseParser(self)

    def feed(self, data: bytes) -> None:
        self._parser.feed_data(data)
        if self.complete:
            del self._parser  # It refers back to us.

    def feed_eof(self) -> None:
        if self._until_close:
            self.on_message_complete()

    def on_status(self, reason: bytes) -> None:
        self._reason += reason

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers.add(name, value)

    def on_headers_complete(self) -> None:
        if self.complete:
            return
        request, headers = self.request, self._headers.forwarded
        self._status = status = self._parser.get_status_code()
        if status == HTTPStatus.SWITCHING_PROTOCOLS:
            headers.append((b"Connection", b"Upgrade"))
        elif status >= HTTPStatus.OK:
            self.begun = True
            self.reusable = self._parser.should_keep_alive()
            # The parser does not know the method, and would wait for the body that HEAD only describes.
            self.complete = request.method == b"HEAD"
            if not (self.complete or status in BODILESS or b"content-length" in self._headers.values):
                self._until_close = not self._headers.chunked
                self._chunked = not request.http_10
                request.keep_alive &= self._chunked
            if self._chunked:
                headers.append(messages.CHUNKED)
            headers.append(messages.KEEP_ALIVE if request.keep_alive else messages.CLOSE)
        self.output.append(messages.head(b"HTTP/1.1 %d %s" % (status, self._reason), headers))
        self._reason, self._headers = b"", messages.Headers()

    def on_body(self, data: bytes) -> None:
        if not self.complete:
            self.output.append(messages.chunk(data) if self._chunked else data)

    def on_message_complete(self) -> None:
        if self.begun and not self.complete:
            self.complete = True
            if self._chunked:
                self.output.append(messages.LAST_CHUNK)


class Upstream(Connection):
    """A connection to a target, kept for as long as the client asks for the same one."""

    def __init__(self, session: "HttpSession", address: tuple[str, int]) -> None:
        super().__init__(session.listener)
        self.address = address
        self._session = session
        self._reply: Reply | None = None
        self._upgraded = False

    def expect_reply(self, request: Request) -> None:
        self._reply = Reply(request)

    def data_received(self, data: bytes) -> None:
        if self.peer is not None and self._upgraded:
            self._session.relay_back(data)
        elif self.peer is not None and self._reply is not None:
            self._read(self._reply, data)
        else:
            self._drop()

    def eof_received(self) -> bool:
        if self._upgraded:
            return super().eof_received()
        if self.peer is not None and self._reply is not None:
            self._reply.feed_eof()
            self._pass_on(self._reply)
        self._drop()
        return False

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._upgraded:
            self._drop()
        super().connection_lost(exc)

    def _read(self, reply: Reply, data: bytes) -> None:
        try:
            reply.feed(data)
        except httptools.HttpParserUpgrade as upgrade:
            self._upgraded, self._reply = True, None
            self._session.relay_back(b"".join(reply.output) + data[upgrade.args[0] :])
            if self.peer is not None:
                self._session.switch_protocols()
        except httptools.HttpParserError:
            self._pass_on(reply)
            self._drop()
        else:
            self._pass_on(reply)

    def _pass_on(self, reply: Reply) -> None:
        self._session.relay_back(b"".join(reply.output))
        reply.output.clear()
        if reply.complete and self.peer is not None:
            self._reply = None
            if not reply.reusable:
                self._drop()
            self._session.reply_ended(reply.request)

    def _drop(self) -> None:
        """Leave the target. The client hears of it only if it was waiting for a reply."""
        reply, self._reply = self._reply, None
        attached = self.detach() is not None
        self.transport.close()
        if not attached:
            return
        if reply is None:
            self._session.throttle()
        elif reply.begun:
            self._session.finish()
        else:
            self._session.refuse(HTTPStatus.BAD_GATEWAY)
