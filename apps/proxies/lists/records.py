from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from apps.core.text.skipped import Skipped


@dataclass(frozen=True, slots=True)
class ProxyRecord:
    """`https` is an HTTP proxy that allows CONNECT. TLS to the proxy itself is `use_tls`."""

    host: str
    port: int
    protocol: str
    username: str = ""
    password: str = field(default="", repr=False)
    use_tls: bool = False
    country: str = ""
    tags: Mapping[str, str] = field(default_factory=dict, hash=False)


RECORD_COLUMNS = [column.name for column in fields(ProxyRecord)]


@dataclass(frozen=True, slots=True)
class ProxyList:
    """`skipped` holds the first of the `skipped_count` bad rows."""

    proxies: list[ProxyRecord]
    skipped: list[Skipped]
    skipped_count: int
    duplicates: int
    parser: str


@dataclass(frozen=True, slots=True)
class Fault:
    """A bad row as a parser reports it, not yet masked. It never leaves this package."""

    line: int
    source: str = field(repr=False)
    reason: str


class Defaults(NamedTuple):
    """What a row takes from its surroundings where it states nothing itself."""

    protocols: tuple[str, ...]
    username: str = ""
    password: str = ""


class Address(NamedTuple):
    """What one piece of text such as `socks5://user:pass@host:port` states."""

    host: str
    port: int
    protocols: tuple[str, ...] = ()
    username: str = ""
    password: str = ""
    use_tls: bool = False
    country: str = ""

    def records(self, defaults: Defaults, tags: Mapping[str, str] | None = None) -> list[ProxyRecord]:
        login = self if self.username or self.password else defaults
        return [
            ProxyRecord(
                self.host,
                self.port,
                protocol,
                login.username,
                login.password,
                self.use_tls,
                self.country,
                tags or {},
            )
            for protocol in self.protocols or defaults.protocols
        ]
