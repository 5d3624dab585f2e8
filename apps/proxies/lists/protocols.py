"""How lists, and the names of their files, spell protocols."""

import re
from functools import lru_cache
from urllib.parse import parse_qsl, unquote

SPELLINGS = {
    "http": "http",
    "https": "https",
    "connect": "https",
    "socks4": "socks4",
    "socks4a": "socks4",
    "socks5": "socks5",
    "socks5h": "socks5",
    "socks": "socks5",
}
# Tunnels that share lists with proxies. Any other word in a `type` column is a label, like "residential".
_UNSUPPORTED = frozenset(
    {"vmess", "vless", "trojan", "ss", "ssr", "shadowsocks", "hysteria", "hysteria2", "hy2", "tuic"}
    | {"wireguard", "snell", "ssh", "mtproto", "anytls", "mieru", "naive", "juicity", "openvpn"}
)
_SOCKS_VERSION = re.compile(r"socks[ _-]?v?(?=[45](?![0-9]))")
_MENTION = re.compile("http|socks|connect", re.IGNORECASE)
_IN_FILE_NAME = re.compile(r"socks[45]|(?<![a-z])socks(?![a-z])|https(?!erv)|http")


def parse_scheme(scheme: str) -> tuple[str, bool]:
    """Return the protocol, and whether the proxy itself is reached over TLS."""
    scheme = scheme.lower()
    if protocol := SPELLINGS.get(scheme.removesuffix("+tls")):
        return protocol, scheme.endswith("+tls")
    raise ValueError(f"the protocol {scheme} is not supported")


def protocols_in(text: str) -> tuple[str, ...]:
    """The protocols of a cell such as `HTTP, SOCKS4/5`, or none if it says anything else."""
    return _protocols_in(text) if len(text) <= 64 and _MENTION.search(text) else ()


def refuse_unsupported(text: str) -> None:
    if text.lower() in _UNSUPPORTED:
        raise ValueError(f"the protocol {text.lower()} is not supported")


def protocol_from_name(name: str) -> str | None:
    """The protocol that a URL's query, a file's name or else its folder states."""
    path, _, query = re.sub(r"^\w+://[^/?]*", "", name.lower()).partition("?")
    *folders, file_name = re.split(r"[/\\]", unquote(path))
    places = [
        [protocol for _, value in parse_qsl(query) for protocol in protocols_in(value)],
        [SPELLINGS[word] for word in _IN_FILE_NAME.findall(_SOCKS_VERSION.sub("socks", file_name))],
        [protocol for folder in folders[-2:] for protocol in protocols_in(folder)],
    ]
    stated = next((set(place) for place in places if place), set())
    return stated.pop() if len(stated) == 1 else None


@lru_cache(maxsize=1024)
def _protocols_in(text: str) -> tuple[str, ...]:
    text = _SOCKS_VERSION.sub("socks", text.lower()).replace("http(s)", "https")
    words = re.findall(r"""[^\s,;/|&\[\]()'"]+""", text.replace("socks4/5", "socks4/socks5"))
    if not all(word in SPELLINGS or word in _UNSUPPORTED for word in words):
        return ()
    return tuple(dict.fromkeys(SPELLINGS[word] for word in words if word in SPELLINGS))
