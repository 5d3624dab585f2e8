"""Requests to an OAuth token endpoint, and its replies (RFC 6749, sections 4.4, 5 and 6)."""

from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote_plus, urlencode

from apps.core.outbound.handshakes import basic_credentials
from apps.providers.wire.credentials import HEADER_SAFE, PRINTABLE, OAuthClient
from apps.providers.wire.events import json_object

REFRESH_EARLY = 300
ASSUMED_LIFETIME = 3600
LONGEST_LIFETIME = 30 * 24 * 3600
# The errors that trying again cannot mend.
FINAL_ERRORS = {
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_grant_type",
}


@dataclass(frozen=True, slots=True)
class Token:
    value: str = field(repr=False)
    refresh_at: float
    expires_at: float


@dataclass(frozen=True, slots=True)
class Grant:
    token: Token | None
    refresh_token: str = field(repr=False)

    @classmethod
    def parse(cls, body: bytes, now: float) -> Self:
        reply = json_object(body)
        value, rotated = reply.get("access_token"), reply.get("refresh_token")
        rotated = rotated if isinstance(rotated, str) and PRINTABLE.fullmatch(rotated) else ""
        if not (isinstance(value, str) and HEADER_SAFE.fullmatch(value)):
            return cls(None, rotated)
        try:
            lifetime = min(max(int(float(reply["expires_in"])), 1), LONGEST_LIFETIME)
        except (KeyError, TypeError, ValueError, OverflowError):
            lifetime = ASSUMED_LIFETIME
        # A short-lived token would otherwise be due for its refresh on arrival, and so at every call.
        early = REFRESH_EARLY if lifetime > REFRESH_EARLY else lifetime / 2
        return cls(Token(value, now + lifetime - early, now + lifetime), rotated)


def token_request(client: OAuthClient) -> tuple[dict[str, str], bytes]:
    """Its headers and body."""
    headers = {"content-type": "application/x-www-form-urlencoded", "accept": "application/json"}
    form = {
        "grant_type": "refresh_token" if client.refresh_token else "client_credentials",
        "refresh_token": client.refresh_token,
        "scope": client.scope,
    }
    if client.client_secret and client.client_auth == "basic":
        login = quote_plus(client.client_id), quote_plus(client.client_secret)
        headers["authorization"] = basic_credentials(*login)
    else:
        form |= {"client_id": client.client_id, "client_secret": client.client_secret}
    return headers, urlencode({name: text for name, text in form.items() if text}).encode()
