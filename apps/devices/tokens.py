"""Secrets that are shown once and kept as a hash: devices' tokens, and those in emailed links."""

import secrets

from apps.accounts.keys import digest

DEVICE_PREFIX = "ogd_"


def generate(prefix: str = "") -> tuple[str, str]:
    """The secret and its hash."""
    secret = prefix + secrets.token_hex(32)
    return secret, digest(secret)
