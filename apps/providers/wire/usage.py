"""Tokens, and what they cost."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal

BYTES_PER_TOKEN = 4
# Beyond any real call. It keeps a wild figure from a client or a provider within the columns.
MAX_TOKENS = 10**8
MILLION = 1_000_000
# An inline image or file costs far fewer tokens than its size suggests.
INLINE_FILE = re.compile(rb'(?:;base64,|"data"\s{0,8}:\s{0,8}")[A-Za-z0-9+/\\=]{4096,}')
TOKENS_PER_FILE = 1000


@dataclass(frozen=True, slots=True)
class Usage:
    """`input` is the whole prompt. `cached` and `cache_write` are parts of it, in either format."""

    input: int = 0
    output: int = 0
    cached: int = 0
    cache_write: int = 0
    is_estimate: bool = False

    @property
    def total(self) -> int:
        return self.input + self.output


@dataclass(frozen=True, slots=True)
class Rates:
    """Credits per million tokens."""

    input: Decimal
    output: Decimal
    cached: Decimal
    cache_write: Decimal

    def charge(self, usage: Usage) -> Decimal:
        """Exact: nothing is rounded here."""
        return (
            (usage.input - usage.cached - usage.cache_write) * self.input
            + usage.cached * self.cached
            + usage.cache_write * self.cache_write
            + usage.output * self.output
        ) / MILLION

    def ceiling(self, request_bytes: int, output_limit: int) -> Decimal:
        """The most that a call can cost, given that no token of text is shorter than a byte."""
        dearest_input = max(self.input, self.cached, self.cache_write)
        return (request_bytes * dearest_input + min(output_limit, MAX_TOKENS) * self.output) / MILLION


def guess_tokens(size: int) -> int:
    return math.ceil(size / BYTES_PER_TOKEN)


def guess_input(request: bytes) -> int:
    text, files = INLINE_FILE.subn(b"", request)
    return guess_tokens(len(text)) + files * TOKENS_PER_FILE
