from contextlib import suppress
from typing import Any

from django.core.handlers import wsgi


class Request(wsgi.WSGIRequest):
    def _set_content_type_params(self, meta: dict[str, Any]) -> None:
        """Django decodes the query here, before any middleware. `screen_text` refuses what fails."""
        with suppress(LookupError, UnicodeError):
            super()._set_content_type_params(meta)  # type: ignore[misc]


class Handler(wsgi.WSGIHandler):
    request_class = Request
