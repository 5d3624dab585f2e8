from dataclasses import dataclass, field, replace
from typing import Self
from uuid import UUID

from apps.blocklist.live import matcher
from apps.core.outbound.handshakes import Upstream
from apps.core.outbound.urls import Target
from apps.providers import live
from apps.providers.models import AuthType, Egress, ProviderAccount
from apps.providers.wire.credentials import OAuthClient, may_cross
from apps.providers.wire.formats import Format
from apps.proxies.models import Status

BLOCKED = "its provider's host is on the blocklist"


@dataclass(frozen=True, slots=True)
class Route:
    """An account as the gateway sees it: where to go, as whom, and through which proxy."""

    key: str
    account_id: UUID
    revision: int
    provider_id: str
    format: Format
    root: Target
    key_header: str
    credentials: str | OAuthClient = field(repr=False)
    # Why it must not be used now, in words that a customer may read.
    obstacle: str
    proxy_id: UUID | None
    via: Upstream | None
    is_proxy_alive: bool
    hourly_limit: int | None

    @classmethod
    def of(cls, account: ProviderAccount) -> Self:
        provider, proxy = account.provider, account.proxy
        try:
            credentials, obstacle = account.read_credentials(), _obstacle(account)
        except ValueError:
            credentials, obstacle = "", "its credentials do not suit the provider's kind of sign-in"
        return cls(
            key=live.account_key(account.pk, account.revision),
            account_id=account.pk,
            revision=account.revision,
            provider_id=provider.pk,
            format=provider.format,
            root=provider.api_root,
            key_header=provider.format.key_header
            if provider.auth_type == AuthType.API_KEY
            else "authorization",
            credentials=credentials,
            obstacle=obstacle,
            proxy_id=account.proxy_id,
            via=proxy.upstream if proxy else None,
            is_proxy_alive=proxy is not None and proxy.status == Status.ACTIVE,
            hourly_limit=proxy.max_requests_per_hour if proxy else None,
        )

    def target(self, path: str) -> Target:
        return replace(self.root, path=self.root.path.rstrip("/") + path)

    def sign(self, secret: str) -> dict[str, str]:
        return {self.key_header: f"Bearer {secret}" if self.key_header == "authorization" else secret}


def _obstacle(account: ProviderAccount) -> str:
    targets, proxy = account.targets(), account.proxy
    if any(matcher.match(target.host) for target in targets):
        return BLOCKED
    if account.egress == Egress.DIRECT:
        return ""
    if proxy is None:
        return "it is waiting for a proxy"
    if not proxy.is_enabled:
        return "its proxy is disabled"
    if proxy.is_leased:
        return "its proxy is leased"
    if not all(may_cross(target, proxy.host) for target in targets):
        return "its credentials would cross its proxy in clear text"
    return ""
