"""A bad row, made safe to show. Nobody knows where its password is, so only its address is kept."""

import re

from apps.proxies.lists.values import DOTTED_QUAD

MAX_SHOWN_LENGTH = 100
MASK = "***"

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+-]{0,19}://")
_IP_AND_PORT = re.compile(
    rf"(?:{DOTTED_QUAD.pattern}|\[[0-9A-Fa-f:.]{{2,45}}\])(?:[:,;|\s]-?[0-9]{{1,6}}(?![^:,;|\s/]))?"
)
_NAME = r"[\w-]++(?>\.[\w-]++)++"
# One colon at most before the `@`: in host:port:user:p@ss.word, what follows it is no host.
_NAMED_ADDRESS = re.compile(rf"(?:[^\s:@]*+:[^\s:@]*+@(?=.*:))?({_NAME}(?::[0-9]{{1,6}})?)")
_FIRST_WORD = re.compile(r"[\w.-]++(?=[:,;|\s])")


def mask(source: str) -> str:
    text = source.strip()[:2048]
    scheme = match[0] if (match := _SCHEME.match(text)) else ""
    text = text[len(scheme) :]
    if not text:
        return scheme
    if not (span := _address_span(text)):
        return scheme + MASK
    start, end = span
    before = f"{MASK}{text[start - 1]}" if start else ""
    after = f"{text[end]}{MASK}" if end < len(text) else ""
    masked = "".join(c if c.isprintable() else " " for c in scheme + before + text[start:end] + after)
    return masked if len(masked) <= MAX_SHOWN_LENGTH else masked[: MAX_SHOWN_LENGTH - 1] + "…"


def _address_span(text: str) -> tuple[int, int] | None:
    if named := _NAMED_ADDRESS.fullmatch(text):
        return named.span(1)
    found = (
        _IP_AND_PORT.match(text)
        or _IP_AND_PORT.match(text, text.rfind("@") + 1)
        or _IP_AND_PORT.search(text)
        or _FIRST_WORD.match(text)
    )
    return found.span() if found else None
