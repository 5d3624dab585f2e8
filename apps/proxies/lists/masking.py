"""A bad row, made safe to show. Nobody knows where its password is, so only its address is kept."""

import re

from apps.proxies.lists.values import DOTTED_QUAD

MAX_SHOWN_LENGTH = 100
MASK = "***"

_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+-]{0,19}://")
_IP_AND_PORT = re.compile(
    rf"(?:{DOTTED_QUAD.pattern}|\[[0-9A-Fa-f:.]{{2,45}}\])(?:[:,;|\s]-?[0-9]{{1,6}}(?![^:,;|\s/]))?"
)
_NAME_AND_PORT = re.compile(r"(?<![^@])[\w-]++(?:\.[\w-]++)++(?::[0-9]{1,6})?$")
_FIRST_WORD = re.compile(r"[\w.-]++(?=[:,;|\s])")


def mask(source: str) -> str:
    text = source.strip()[:2048]
    scheme = match[0] if (match := _SCHEME.match(text)) else ""
    text = text[len(scheme) :]
    if not text:
        return scheme
    name = _NAME_AND_PORT.search(text)
    if name and name.start() and text.count(":", 0, name.start()) > 1:
        name = None  # In host:port:user:p@ss.word, what follows the @ is no host.
    shown = _IP_AND_PORT.match(text) or _after_login(text) or name or _IP_AND_PORT.search(text)
    if not (shown := shown or _FIRST_WORD.match(text)):
        return scheme + MASK
    before = f"{MASK}{text[shown.start() - 1]}" if shown.start() else ""
    after = f"{text[shown.end()]}{MASK}" if shown.end() < len(text) else ""
    masked = "".join(c if c.isprintable() else " " for c in scheme + before + shown[0] + after)
    return masked if len(masked) <= MAX_SHOWN_LENGTH else masked[: MAX_SHOWN_LENGTH - 1] + "…"


def _after_login(text: str) -> re.Match[str] | None:
    return _IP_AND_PORT.match(text, text.rfind("@") + 1)
