"""A judge tells a client what it saw of the request, in the shape of httpbin's /get."""

import json
from http import HTTPStatus
from urllib.parse import parse_qs

import httptools

from . import messages
from .certificates import Authority
from .connection import Connection
from .listener import Listener
from .loop import LoopThread
from .loopback import authority


class LabJudge:
    def __init__(self, loop: LoopThread, host: str, signer: Authority | None) -> None:
        self._loop = loop
        context = signer.server_context(host) if signer else None
        self.listener = Listener(host, lambda: JudgeConnection(self), context)
        self.host = host
        self.port = self.listener.port
        self.url = f"{'https' if signer else 'http'}://{authority(host, self.port)}/get"
        self.requests = 0

    def start(self) -> None:
        """Come back on the same port."""
        self._loop.run(self.listener.open())

    def stop(self) -> None:
        """Cut open connections and refuse new ones."""
        self._loop.run(self._refuse())

    async def _refuse(self) -> None:
        self.listener.refuse()


class JudgeConnection(Connection):
    def __init__(self, judge: LabJudge) -> None:
        super().__init__(judge.listener)
        self._judge = judge
        self._parser = httptools.HttpRequestParser(self)
        self._url = b""
        self._headers: dict[str, str] = {}

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            self.end()
        except httptools.HttpParserError:
            self.send(messages.reply(HTTPStatus.BAD_REQUEST, b"", messages.CLOSE))
            self.end()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        del self._parser  # It refers back to us, and collecting cycles is slow beside 10,000 proxies.

    def on_url(self, url: bytes) -> None:
        self._url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        key, text = name.title().decode("latin-1"), value.decode("latin-1")
        self._headers[key] = f"{self._headers[key]},{text}" if key in self._headers else text

    def on_message_complete(self) -> None:
        self._judge.requests += 1
        query = parse_qs(self._url.partition(b"?")[2].decode("latin-1"), keep_blank_values=True)
        args = {name: values[0] if len(values) == 1 else values for name, values in query.items()}
        body = json.dumps({"origin": self.remote_ip, "headers": self._headers, "args": args}).encode()
        self._url, self._headers = b"", {}

        keep_alive = self._parser.should_keep_alive()
        connection = messages.KEEP_ALIVE if keep_alive else messages.CLOSE
        reply = messages.reply(HTTPStatus.OK, body, messages.JSON, connection)
        self.send(reply.removesuffix(body) if self._parser.get_method() == b"HEAD" else reply)
        if not keep_alive:
            self.end()
