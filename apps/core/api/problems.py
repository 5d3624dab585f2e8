"""Every API error as an RFC 9457 problem document with a stable `code`."""

import logging
import sys
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from django.core import exceptions as django_errors
from django.db import IntegrityError, InterfaceError, OperationalError
from django.db.models import ProtectedError
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.views import defaults
from psycopg.errors import UniqueViolation
from rest_framework import exceptions, serializers, views
from rest_framework.response import Response

from apps.core.api.middleware import is_api
from apps.core.errors import BadInput, Conflict, Refusal, TooLarge, Unavailable
from apps.core.screening import Unreadable

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
MALFORMED = "The request is malformed."


def document(status: int, code: str, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail}


def handle(error: Exception, context: dict[str, Any]) -> Response | None:
    error = _translate(error)
    if isinstance(error, Refusal):
        views.set_rollback()
        headers = {"Retry-After": str(error.retry_after)} if error.retry_after else None
        response = Response(document(error.status, error.code, str(error)), error.status, headers=headers)
    elif isinstance(error, exceptions.APIException) and (handled := views.exception_handler(error, context)):
        response = handled
        response.data = describe(error)
    else:
        return None
    renderer = getattr(context["request"], "accepted_renderer", None)
    if renderer is None or renderer.format != "api":
        response.content_type = MEDIA_TYPE
    return response


def _translate(error: Exception) -> Exception:
    match error:
        case Http404():
            return exceptions.NotFound()
        case django_errors.PermissionDenied():
            return exceptions.PermissionDenied()
        case django_errors.ValidationError():
            return exceptions.ValidationError(serializers.as_serializer_error(error))
        case django_errors.RequestDataTooBig():
            return TooLarge("The request's body is too large. Send a big list as an uploaded file.")
        case django_errors.SuspiciousOperation() | django_errors.BadRequest():
            return BadInput(str(error) if isinstance(error, Unreadable) else MALFORMED)
        case ProtectedError():
            return Conflict("Other records refer to this one, so it cannot be deleted.", code="in_use")
        case IntegrityError(__cause__=UniqueViolation()):
            # Two requests at once can both pass a serializer's check.
            return Conflict("Such a record exists already.", code="duplicate")
        case OperationalError() | InterfaceError():
            logger.warning("PostgreSQL failed a request: %s", error)
            return Unavailable("The database is unavailable.", code="database_unavailable", retry_after=2)
    return error


def describe(error: exceptions.APIException) -> dict[str, Any]:
    if not isinstance(error, exceptions.ValidationError):
        code = getattr(error.detail, "code", None) or error.default_code
        return document(error.status_code, code, str(error.detail))
    by_field: dict[str, list[str]] = {}
    for field, message in _flatten(error.detail):
        by_field.setdefault(field or "non_field_errors", []).append(message)
    detail = " ".join(
        message if field == "non_field_errors" else f"{field}: {message}"
        for field, (message, *_) in list(by_field.items())[:5]
    )
    return document(error.status_code, "invalid", detail) | {"errors": by_field}


def _flatten(detail: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(detail, str):
        yield path, str(detail)
        return
    for key, inner in detail.items() if isinstance(detail, dict) else enumerate(detail):
        is_message = isinstance(detail, list) and isinstance(inner, str)
        yield from _flatten(inner, path if is_message else f"{path}.{key}".lstrip("."))


def outside_a_view(status: int, code: str, detail: str) -> HttpResponse:
    return JsonResponse(document(status, code, detail), status=status, content_type=MEDIA_TYPE)


def for_failure(error: Refusal | OperationalError | InterfaceError) -> HttpResponse:
    """What `handle` answers, outside a view."""
    refusal = _translate(error)
    assert isinstance(refusal, Refusal)
    response = outside_a_view(refusal.status, refusal.code, str(refusal))
    if refusal.retry_after:
        response["Retry-After"] = refusal.retry_after
    return response


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    if isinstance(exception, django_errors.DisallowedHost):
        return outside_a_view(400, "unknown_host", "This host name is not in OUTGATE_ALLOWED_HOSTS.")
    detail = str(exception) if isinstance(exception, Unreadable) else MALFORMED
    if is_api(request):
        return outside_a_view(400, "bad_input", detail)
    return HttpResponse(render_to_string("400.html", {"detail": detail}), status=400)


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if is_api(request):
        return outside_a_view(404, "not_found", "There is no such route. See /api/docs.")
    return defaults.page_not_found(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    if isinstance(error := sys.exception(), OperationalError | InterfaceError):
        problem = for_failure(error)
        if is_api(request):
            return problem
        page, retry = render_to_string("503.html"), {"Retry-After": problem["Retry-After"]}
        return HttpResponse(page, status=problem.status_code, headers=retry)
    if is_api(request):
        return outside_a_view(500, "server_error", "Something failed on our side; the log has the cause.")
    return defaults.server_error(request)
