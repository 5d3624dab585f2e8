"""Telling whether a tunnel's first bytes are safe to send again. Nothing of TLS is decrypted or changed.

A ClientHello (RFC 8446, 4.1.2) asks for nothing, so a site that gets it twice has done nothing twice.
Early data (4.2.10) is a request, and a hello that announces it is never sent again.
"""

import struct
from enum import Enum, auto

HANDSHAKE_RECORD = b"\x16\x03"
CLIENT_HELLO = 1
EARLY_DATA = 42
RECORD_HEADER = 5
MESSAGE_HEADER = 4
MAX_FRAGMENT = 2**14
MAX_HELLO = 2**16
VERSION_AND_RANDOM = 2 + 32
EXTENSION_HEADER = struct.Struct("!HH")


class Opening(Enum):
    INCOMPLETE = auto()
    """Nothing yet, or the start of what may be a ClientHello."""
    CLIENT_HELLO = auto()
    """A whole one that announces no early data, and nothing after it."""
    OTHER = auto()


def classify(data: bytes) -> Opening:
    if not data:
        return Opening.INCOMPLETE
    # A hello may be split over several records.
    message, at = bytearray(), 0
    while at < len(data):
        header = data[at : at + RECORD_HEADER]
        if not HANDSHAKE_RECORD.startswith(header[:2]):
            return Opening.OTHER
        if len(header) < RECORD_HEADER:
            at += RECORD_HEADER
            break
        size = int.from_bytes(header[3:])
        if not 0 < size <= MAX_FRAGMENT:
            return Opening.OTHER
        message += data[at + RECORD_HEADER : at + RECORD_HEADER + size]
        at += RECORD_HEADER + size
    if len(data) > MAX_HELLO or (message and message[0] != CLIENT_HELLO):
        return Opening.OTHER
    whole = MESSAGE_HEADER + int.from_bytes(message[1:MESSAGE_HEADER])
    if len(message) < whole:
        return Opening.INCOMPLETE
    is_alone = len(message) == whole and at == len(data)
    return Opening.CLIENT_HELLO if is_alone and _is_plain(bytes(message[MESSAGE_HEADER:])) else Opening.OTHER


def _is_plain(hello: bytes) -> bool:
    """Well formed, and without early data."""
    at = VERSION_AND_RANDOM
    for length_size in (1, 2, 1):  # The session id, the cipher suites and the compression methods.
        at += length_size + int.from_bytes(hello[at : at + length_size])
    if at == len(hello):
        return True  # Before TLS 1.3 there need be no extensions.
    if at + 2 + int.from_bytes(hello[at : at + 2]) != len(hello):
        return False
    at += 2
    last_start = len(hello) - EXTENSION_HEADER.size
    while at <= last_start:
        kind, size = EXTENSION_HEADER.unpack_from(hello, at)
        if kind == EARLY_DATA:
            return False
        at += EXTENSION_HEADER.size + size
    return at == len(hello)
