"""What an account signs in with, and where that may travel."""

import re
from dataclasses import dataclass, field, fields
from typing import Self

from apps.core.outbound.policy import is_localhost, literal_address
from apps.core.outbound.urls import Target

# Anything else could end a header, or is a slip in pasting.
HEADER_SAFE = re.compile(r"[!-~]{1,8192}")
PRINTABLE = re.compile(r"[ -~]{1,8192}")


@dataclass(frozen=True, slots=True)
class OAuthClient:
    """With a refresh token it uses that grant, and without one the client-credentials grant."""

    token_url: str = field(repr=False)
    client_id: str
    client_secret: str = field(default="", repr=False)
    refresh_token: str = field(default="", repr=False)
    scope: str = ""
    client_auth: str = "basic"

    @classmethod
    def parse(cls, given: dict[str, str]) -> Self:
        _allow_only(given, [each.name for each in fields(cls)])
        if not {"token_url", "client_id"} <= given.keys() or not given.keys() & {
            "client_secret",
            "refresh_token",
        }:
            raise ValueError("OAuth needs token_url, client_id, and a client_secret or a refresh_token.")
        client = cls(**given)
        if client.client_auth not in {"basic", "body"}:
            raise ValueError("client_auth is “basic” or “body”.")
        try:
            Target.parse(client.token_url)
        except ValueError as error:
            raise ValueError(f"token_url cannot be requested: {error}.") from None
        return client

    @property
    def target(self) -> Target:
        return Target.parse(self.token_url)


def read_credentials(given: dict[str, str], *, is_oauth: bool) -> str | OAuthClient:
    """A key or token, or an OAuth client. A `ValueError` never quotes a value."""
    if not all(map(PRINTABLE.fullmatch, given.values())):
        raise ValueError("Each value is one line of up to 8,192 ASCII characters.")
    if is_oauth:
        return OAuthClient.parse(given)
    _allow_only(given, ["api_key", "token"])
    if len(given) != 1:
        raise ValueError("Give the key as api_key, or the bearer token as token.")
    (secret,) = given.values()
    if not HEADER_SAFE.fullmatch(secret):
        raise ValueError("A key holds no spaces. Leave out the word “Bearer”.")
    return secret


def _allow_only(given: dict[str, str], names: list[str]) -> None:
    if given.keys() - names:
        raise ValueError(f"This provider's kind of sign-in takes only: {', '.join(names)}.")


def is_loopback(host: str) -> bool:
    address = literal_address(host)
    return address.is_loopback if address else is_localhost(host)


def may_cross(target: Target, proxy_host: str) -> bool:
    """Whether credentials for `target` may pass this proxy. In clear text, they stay on this machine."""
    return target.tls or (is_loopback(target.host) and is_loopback(proxy_host))
