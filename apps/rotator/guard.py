"""Which targets are refused."""

import functools

from apps.blocklist.live import LiveMatcher
from apps.core.errors import Forbidden
from apps.core.outbound.policy import NetworkPolicy
from apps.rotator.protocol.targets import Site


class Guard:
    def __init__(self, blocklist: LiveMatcher, policy: NetworkPolicy, closed_ports: frozenset[int]) -> None:
        self._blocklist = blocklist
        self._is_inside = functools.lru_cache(maxsize=4096)(policy.allows_text)
        self._closed_ports = closed_ports

    def check(self, site: Site) -> None:
        if site.port in self._closed_ports:
            raise Forbidden(f"Port {site.port} is closed by OUTGATE_PROXY_CLOSED_PORTS.", code="port_closed")
        if not self._is_inside(site.host):
            raise Forbidden(f"{site.host} is outside OUTGATE_OUTBOUND_NETWORKS.", code="outside_networks")
        if listed := self._blocklist.match(site.host):
            raise Forbidden(f"{listed} is on the blocklist.", code="blocklisted")
