"""Writing HTTP/1.1 messages."""

from collections.abc import Iterable
from http import HTTPStatus

Header = tuple[bytes, bytes]

CHUNKED = (b"Transfer-Encoding", b"chunked")
CLOSE = (b"Connection", b"close")
KEEP_ALIVE = (b"Connection", b"keep-alive")
JSON = (b"Content-Type", b"application/json")
LAST_CHUNK = b"0\r\n\r\n"
HOP_BY_HOP = frozenset(
    {b"connection", b"keep-alive", b"proxy-authorization", b"proxy-connection", b"te", b"transfer-encoding"}
)


def head(first_line: bytes, headers: Iterable[Header]) -> bytes:
    return b"\r\n".join([first_line, *map(b": ".join, headers), b"\r\n"])


def reply(status: HTTPStatus, body: bytes, *headers: Header) -> bytes:
    first_line = b"HTTP/1.1 %d %s" % (status, status.phrase.encode())
    return head(first_line, [*headers, (b"Content-Length", b"%d" % len(body))]) + body


def chunk(data: bytes) -> bytes:
    return b"%x\r\n%s\r\n" % (len(data), data)


class Headers:
    """The headers of one message: those to pass on in `forwarded`, and all by lower-case name in `values`."""

    def __init__(self) -> None:
        self.forwarded: list[Header] = []
        self.values: dict[bytes, bytes] = {}

    def add(self, name: bytes, value: bytes) -> None:
        key = name.lower()
        self.values[key] = value
        if key not in HOP_BY_HOP:
            self.forwarded.append((name, value))

    @property
    def chunked(self) -> bool:
        return b"chunked" in self.values.get(b"transfer-encoding", b"").lower()
