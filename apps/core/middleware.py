import logging
import os
import re
import time
from typing import Any

from django.http import HttpResponseBase

from apps.core.api.middleware import View
from apps.core.logs import request_id

logger = logging.getLogger("outgate.requests")

GIVEN_ID = re.compile(r"[A-Za-z0-9_.-]{1,64}")


def identify_request(get_response: View) -> View:
    """Give each request an id, in its log lines and its reply. A reverse proxy's id is kept."""

    def middleware(request: Any) -> HttpResponseBase:
        given = request.META.get("HTTP_X_REQUEST_ID", "")
        request.id = given if GIVEN_ID.fullmatch(given) else os.urandom(8).hex()
        token, started = request_id.set(request.id), time.perf_counter()
        try:
            response = get_response(request)
            response["X-Request-ID"] = request.id
            if logger.isEnabledFor(logging.INFO):
                # The route's name, because a path may hold a token or a name that someone looked up.
                route = request.resolver_match.view_name if request.resolver_match else "-"
                ms = round((time.perf_counter() - started) * 1000, 1)
                fields = {"method": request.method, "route": route, "status": response.status_code, "ms": ms}
                logger.info("%(method)s %(route)s %(status)s %(ms)s ms", fields, extra={"fields": fields})
            return response
        finally:
            request_id.reset(token)

    return middleware
