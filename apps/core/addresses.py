import ipaddress

from django.conf import settings
from django.http import HttpRequest


def client_address(request: HttpRequest) -> str | None:
    """The peer's address, or the one that the outermost trusted reverse proxy saw."""
    forwarded = request.headers.get("X-Forwarded-For", "").split(",")
    hops = [*filter(None, map(str.strip, forwarded)), request.META.get("REMOTE_ADDR", "")]
    try:
        return str(ipaddress.ip_address(hops[-min(settings.TRUSTED_PROXY_COUNT + 1, len(hops))]))
    except ValueError:
        return None
