from contextlib import closing, suppress
from typing import Any

from django.core.handlers import wsgi
from django.http import HttpResponse


class Request(wsgi.WSGIRequest):
    def _set_content_type_params(self, meta: dict[str, Any]) -> None:
        """Django decodes the query here, before any middleware. `screen_text` refuses what fails."""
        with suppress(LookupError, UnicodeError):
            super()._set_content_type_params(meta)  # type: ignore[misc]


class Handler(wsgi.WSGIHandler):
    request_class = Request

    def __call__(self, environ: Any, start_response: Any) -> Any:
        """Granian sends a list in one piece, and anything else as a stream, which costs more."""
        response = super().__call__(environ, start_response)
        if not isinstance(response, HttpResponse):
            return response
        with closing(response):
            return [response.content]
