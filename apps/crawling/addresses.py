"""Which URLs are the same page, and which domain a URL belongs to."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import ada_url

from apps.core.outbound.policy import literal_address
from apps.core.outbound.urls import Target, authority

MAX_URL_LENGTH = 4096
_NAME = re.compile(r"([a-z0-9_-]+(\.[a-z0-9_-]+)*|\[[0-9a-f:]+\])(:\d+)?")


@dataclass(frozen=True, slots=True)
class Address:
    """`url` is the WHATWG serialisation. Only `hash` ignores the fragment and the order of the query."""

    url: str
    hash: str
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if "\0" in text or "\ufffd" in text:
            raise ValueError("it holds a NUL or a damaged character")
        target = Target.parse(text)
        url = ada_url.normalize_url(text)
        if len(url) > MAX_URL_LENGTH:
            raise ValueError(f"longer than {MAX_URL_LENGTH:,} characters")
        if target.password:
            raise ValueError("it holds a password, which lists and exports would show")
        page, _, query = target.url.partition("?")
        identity = f"{page}?{'&'.join(sorted(filter(None, query.split('&'))))}".removesuffix("?")
        return cls(url, hashlib.sha256(identity.encode()).hexdigest(), target.host.rstrip("."), target.port)


def normalize_domain_name(text: str) -> str:
    """A host in lower case and punycode, with its port if one is given."""
    text = text.strip()
    try:
        target = Target.parse(f"http://{text}")
    except ValueError:
        target = None
    if target and not re.search(r"[/\\?#@]", text):
        name = authority(target.host.rstrip("."), target.port)
        name = name if re.search(r":\d+\Z", text) else name.rpartition(":")[0]
        if _NAME.fullmatch(name) and len(name) <= 255:
            return name
    raise ValueError("Expected a host such as shop.example or shop.example:8080, with no scheme or path.")


class DomainIndex:
    """The most exact claim wins: host and port, then host, then the nearest parent name."""

    def __init__(self, domains: Iterable[tuple[int, str, str]]) -> None:
        """Takes each domain's id, name and base URL."""
        by_name: dict[str, int] = {}
        by_base: dict[str, int] = {}
        for domain_id, name, base_url in domains:
            base = Address.parse(base_url)
            by_name[name] = domain_id
            by_base.setdefault(authority(base.host, base.port), domain_id)
            if base.port in {80, 443}:
                by_base.setdefault(base.host, domain_id)
        self._ids = by_base | by_name

    def find(self, address: Address | Target) -> int | None:
        host = address.host.rstrip(".")
        while host:
            with_port = authority(host, address.port)
            if found := self._ids.get(with_port) or self._ids.get(with_port.rpartition(":")[0]):
                return found
            host = "" if literal_address(host) else host.partition(".")[2]
        return None
