"""What is hashed and signed. Keys and signatures are the raw Ed25519 bytes in base64."""

import hashlib
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from itertools import islice

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat


def as_text(lines: Iterable[str]) -> Iterator[bytes]:
    """Each line with a line feed, some thousands at a time."""
    lines = iter(lines)
    while batch := list(islice(lines, 10_000)):
        yield ("\n".join(batch) + "\n").encode()


def list_hash(sorted_names: Iterable[str]) -> str:
    """The SHA-256 of the `domains` export of these names."""
    digest = hashlib.sha256()
    for chunk in as_text(sorted_names):
        digest.update(chunk)
    return digest.hexdigest()


def statement(version: int, sha256: str, allow_sha256: str) -> str:
    """The signed text. It holds the number, so that an old list cannot be passed off as a new one."""
    return f"outgate-blocklist:{version}:{sha256}:{allow_sha256}"


def verify(public_key: str, signature: str, text: str) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(b64decode(public_key)).verify(b64decode(signature), text.encode())
    except (InvalidSignature, ValueError):
        return False
    return True


class Signer:
    def __init__(self, private_key: str) -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(b64decode(private_key))

    @staticmethod
    def generate_key() -> str:
        return b64encode(Ed25519PrivateKey.generate().private_bytes_raw()).decode()

    def sign(self, text: str) -> str:
        return b64encode(self._key.sign(text.encode())).decode()

    @property
    def public_key(self) -> str:
        return b64encode(self._key.public_key().public_bytes_raw()).decode()

    @property
    def public_key_pem(self) -> str:
        return self._key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
