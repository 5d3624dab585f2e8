"""Runs each request as its caller, for row-level security and the audit log."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from django.http import HttpRequest, HttpResponseBase, StreamingHttpResponse

from apps.accounts import audit, tenancy
from apps.accounts.models import User
from apps.core.addresses import client_address
from apps.core.api.middleware import View


def caller_context(get_response: View) -> View:
    def middleware(request: HttpRequest) -> HttpResponseBase:
        with _as_caller(request):
            response = get_response(request)
        if isinstance(response, StreamingHttpResponse) and _tenant(request) is not None:
            response.streaming_content = _streamed(request, iter(response))
        return response

    return middleware


@contextmanager
def _as_caller(request: HttpRequest) -> Iterator[None]:
    with tenancy.scope(lambda: _tenant(request)), audit.scope(lambda: _actor(request)):
        yield


def _streamed(request: HttpRequest, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A streamed body runs its queries after the view has returned."""
    while True:
        with _as_caller(request):
            chunk = next(chunks, None)
        if chunk is None:
            return
        yield chunk


def _tenant(request: Any) -> str | None:
    # REST framework sets `auth` once it has authenticated, whichever class did so and even if none did.
    if not hasattr(request, "auth") or request.path_info.startswith("/api/admin/"):
        return None
    if not getattr(getattr(request.resolver_match.func, "cls", None), "row_security", True):
        return None
    return str(request.user.pk) if isinstance(request.user, User) else ""


def _actor(request: HttpRequest) -> audit.Actor:
    # The route's name, because a path may hold a token.
    route = request.resolver_match.view_name if request.resolver_match else ""
    actor = audit.Actor(address=client_address(request), origin=f"{request.method} {route}")
    return actor.with_user(request.user) if isinstance(request.user, User) else actor
