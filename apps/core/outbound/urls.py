from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote

import ada_url


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def masked(url: str) -> str:
    """For lists and logs: without the credentials and query, where vendors put their tokens."""
    try:
        address, _, query = Target.parse(url).url.partition("?")
    except ValueError:
        return "(not a URL)"
    return f"{address}?…" if query else address


@dataclass(frozen=True, slots=True)
class Target:
    """An http(s) URL as the WHATWG rules read it, without its fragment."""

    tls: bool
    host: str  # Lower case, punycode, and no brackets around IPv6.
    port: int
    host_header: str
    path: str = field(repr=False)  # With the query.
    username: str = field(default="", repr=False)
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str, base: str | None = None) -> Self:
        try:
            url = ada_url.URL(text, base)
        except ValueError:
            raise ValueError("not a valid URL") from None
        if url.protocol not in {"http:", "https:"}:
            raise ValueError("only http and https URLs are allowed")
        tls = url.protocol == "https:"
        return cls(
            tls=tls,
            host=url.hostname.strip("[]"),
            port=int(url.port or (443 if tls else 80)),
            host_header=url.host,
            path=url.pathname + url.search,
            username=unquote(url.username),
            password=unquote(url.password),
        )

    @property
    def origin(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.host_header}"

    @property
    def url(self) -> str:
        """Without credentials."""
        return self.origin + self.path
