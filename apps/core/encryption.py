"""Secrets at rest: AES-256-GCM, stored as `v1:<key id>:<base64 of nonce and ciphertext>`.

The first of `OUTGATE_ENCRYPTION_KEYS` encrypts and all of them decrypt, so keys can be rotated.
"""

import base64
import functools
import hashlib
import os
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.db import models

from apps.core.errors import Unavailable

NONCE_BYTES = 12
MIN_KEY_LENGTH = 32


class UnknownKey(Unavailable):
    code = "unknown_encryption_key"

    def __init__(self) -> None:
        super().__init__(
            "This database was encrypted with another key. Set OUTGATE_ENCRYPTION_KEYS to the content of "
            "secrets/encryption_keys in the data folder that it was first used with."
        )


def split_keys(keys: str) -> list[str]:
    return keys.replace(",", " ").split()


@functools.cache
def _ciphers(keys: str) -> dict[str, AESGCM]:
    ciphers = {}
    for key in split_keys(keys):
        if len(key) < MIN_KEY_LENGTH:
            raise ImproperlyConfigured(f"OUTGATE_ENCRYPTION_KEYS: a key needs {MIN_KEY_LENGTH} characters")
        material = hashlib.sha256(key.encode()).digest()
        ciphers[hashlib.sha256(material).hexdigest()[:8]] = AESGCM(material)
    return ciphers


def current_prefix() -> str:
    """How a value that the first key encrypted begins."""
    return f"v1:{next(iter(_ciphers(str(settings.ENCRYPTION_KEYS))))}:"


def encrypt(text: str) -> str:
    """The empty string stays empty, so that SQL can tell whether there is a secret."""
    if not text:
        return ""
    key_id, cipher = next(iter(_ciphers(str(settings.ENCRYPTION_KEYS)).items()))
    nonce = os.urandom(NONCE_BYTES)
    return f"v1:{key_id}:{base64.b64encode(nonce + cipher.encrypt(nonce, text.encode(), None)).decode()}"


def decrypt(token: str) -> str:
    if not token:
        return ""
    _, key_id, payload = token.split(":")
    sealed = base64.b64decode(payload)
    try:
        cipher = _ciphers(str(settings.ENCRYPTION_KEYS))[key_id]
        return cipher.decrypt(sealed[:NONCE_BYTES], sealed[NONCE_BYTES:], None).decode()
    except (KeyError, InvalidTag):
        raise UnknownKey from None


class EncryptedTextField(models.TextField):
    """Plain in Python, encrypted in the column. Only a comparison with "" is meaningful in a query."""

    def from_db_value(self, value: str | None, expression: Any, connection: Any) -> str | None:
        return value and decrypt(value)

    def get_prep_value(self, value: Any) -> str | None:
        text = super().get_prep_value(value)
        return text and encrypt(text)
