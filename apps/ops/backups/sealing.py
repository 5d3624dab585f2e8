"""Encrypting a stream under a passphrase.

After the magic line come a salt, an empty sealed block that tests the passphrase, and AES-256-GCM blocks.
A block's nonce holds its number and whether it is the last, so none can be dropped, moved or cut off.
"""

import hashlib
import io
import os
from typing import IO, Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from apps.core.errors import BadInput

MAGIC = b"outgate-sealed-1\n"
SALT_BYTES = 16
TAG_BYTES = 16
BLOCK_BYTES = 2**20


def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    secret = passphrase.encode(errors="surrogateescape")
    return AESGCM(hashlib.scrypt(secret, salt=salt, n=2**17, r=8, p=1, maxmem=2**28, dklen=32))


def _nonce(number: int, *, is_last: bool) -> bytes:
    return number.to_bytes(11) + bytes([is_last])


class Sealer(io.RawIOBase):
    """Call `finish` after the last write. Without it, what was written can never pass as complete."""

    def __init__(self, target: IO[bytes], passphrase: str) -> None:
        salt = os.urandom(SALT_BYTES)
        self._target, self._cipher = target, _cipher(passphrase, salt)
        self._pending, self._blocks = bytearray(), 0
        target.write(MAGIC + salt)
        self._seal(b"", is_last=False)

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pending += data
        while len(self._pending) >= BLOCK_BYTES:
            self._seal(bytes(self._pending[:BLOCK_BYTES]), is_last=False)
            del self._pending[:BLOCK_BYTES]
        return len(data)

    def finish(self) -> None:
        self._seal(bytes(self._pending), is_last=True)

    def _seal(self, block: bytes, *, is_last: bool) -> None:
        self._target.write(self._cipher.encrypt(_nonce(self._blocks, is_last=is_last), block, MAGIC))
        self._blocks += 1


def unseal(source: IO[bytes], target: IO[bytes], passphrase: str) -> None:
    """`source` has been read as far as the end of `MAGIC`."""
    salt, check = source.read(SALT_BYTES), source.read(TAG_BYTES)
    damaged = BadInput("The file is cut short or damaged.")
    if len(check) < TAG_BYTES:
        raise damaged
    cipher = _cipher(passphrase, salt)
    try:
        cipher.decrypt(_nonce(0, is_last=False), check, MAGIC)
    except InvalidTag:
        raise BadInput("The passphrase is wrong.") from None
    number, is_last = 0, False
    while not is_last:
        block = source.read(BLOCK_BYTES + TAG_BYTES)
        number, is_last = number + 1, len(block) < BLOCK_BYTES + TAG_BYTES
        try:
            target.write(cipher.decrypt(_nonce(number, is_last=is_last), block, MAGIC))
        except InvalidTag:
            raise damaged from None
