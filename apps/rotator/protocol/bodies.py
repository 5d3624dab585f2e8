"""Where a body ends. Chunks are taken apart and made anew, so both hops agree on the framing."""

import re

from apps.rotator.protocol.heads import FIELD_LINE, NOT_FORWARDED, Malformed

CHUNK_SIZE = re.compile(rb"0*([0-9A-Fa-f]{1,15})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?")
MAX_LINE = 4096
MAX_TRAILERS = 16 * 1024


class Body:
    """A body of `length` bytes, or one that ends with its connection."""

    trailers = b""

    def __init__(self, length: int | None) -> None:
        self._left = length
        self.is_complete = length == 0

    @property
    def ends_at_close(self) -> bool:
        return self._left is None

    def feed(self, data: bytes) -> tuple[bytes, bytes]:
        """The content in `data`, and what follows the body's end."""
        if self._left is None:
            return data, b""
        content, rest = data[: self._left], data[self._left :]
        self._left -= len(content)
        self.is_complete = not self._left
        return content, rest

    def chunk(self, content: bytes) -> bytes:
        """The latest content in chunked coding, with the last chunk once the body is complete."""
        coded = b"%x\r\n%s\r\n" % (len(content), content) if content else b""
        return b"%s0\r\n%s\r\n" % (coded, self.trailers) if self.is_complete else coded


class ChunkedBody(Body):
    _left: int

    def __init__(self, hop_by_hop: frozenset[bytes] = frozenset()) -> None:
        """`hop_by_hop` is what `Connection` lists, which holds for trailers too."""
        super().__init__(0)
        self._hop_by_hop = hop_by_hop
        self.is_complete = False
        self._unfinished_line = b""
        self._is_after_data = False
        self._trailer_bytes: int | None = None

    def feed(self, data: bytes) -> tuple[bytes, bytes]:
        data, self._unfinished_line = self._unfinished_line + data, b""
        content, at = [], 0
        while at < len(data) and not self.is_complete:
            if self._left:
                content.append(piece := data[at : at + self._left])
                at += len(piece)
                self._left -= len(piece)
            elif (end := data.find(b"\n", at, at + MAX_LINE)) >= 0:
                self._take_line(data[at : end + 1])
                at = end + 1
            elif len(data) - at >= MAX_LINE:
                raise Malformed(f"A line of the chunked body is over {MAX_LINE:,} bytes.")
            else:
                self._unfinished_line, at = data[at:], len(data)
        return b"".join(content), data[at:]

    def _take_line(self, ended: bytes) -> None:
        line = ended.removesuffix(b"\r\n")
        if self._is_after_data:
            if line:
                raise Malformed("A chunk does not end where its size says.")
            self._is_after_data = False
        elif self._trailer_bytes is None:
            if not (size := CHUNK_SIZE.fullmatch(line)):
                raise Malformed("A chunk's size is not a hexadecimal number followed by CR LF.")
            self._left = int(size[1], 16)
            self._is_after_data, self._trailer_bytes = (True, None) if self._left else (False, 0)
        elif line:
            self._trailer_bytes += len(ended)
            if not FIELD_LINE.fullmatch(line) or self._trailer_bytes > MAX_TRAILERS:
                raise Malformed(f"Trailers must be headers, of up to {MAX_TRAILERS:,} bytes in all.")
            name = line.partition(b":")[0].lower()
            if name not in NOT_FORWARDED and name not in self._hop_by_hop:
                self.trailers += ended
        else:
            self.is_complete = True
