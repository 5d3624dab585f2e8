"""Refusing, once for the admin and the API, text that PostgreSQL can neither store nor compare."""

import codecs
import re

from django.core.exceptions import BadRequest
from django.http import HttpRequest, HttpResponseBase, QueryDict

from apps.core.api.middleware import View, is_api

UNSTORABLE = re.compile("[\0\ud800-\udfff]")
UNSTORABLE_MESSAGE = "Text may not hold a NUL character or half a surrogate pair."
# Django takes any of Python's codecs for a charset, even `zlib` and `undefined`.
CHARSETS = ("utf-8", "utf-16", "utf-32", "ascii", "iso8859-", "cp125")


class Unreadable(BadRequest):
    """Its text is for the user."""


def require_storable(fields: QueryDict) -> None:
    if any(UNSTORABLE.search(text) for name, values in fields.lists() for text in (name, *values)):
        raise Unreadable(UNSTORABLE_MESSAGE)


def screen_text(get_response: View) -> View:
    def middleware(request: HttpRequest) -> HttpResponseBase:
        if request.encoding and not codecs.lookup(request.encoding).name.startswith(CHARSETS):
            request.encoding = "utf-8"  # The error page reads the request too.
            raise Unreadable("This charset is not supported. Use UTF-8.")
        if UNSTORABLE.search(request.path_info):
            raise Unreadable(UNSTORABLE_MESSAGE)
        if request.META.get("QUERY_STRING"):
            require_storable(request.GET)
        # The API's parsers screen its bodies, which are read only once the caller is known.
        if request.method == "POST" and not is_api(request):
            require_storable(request.POST)
        return get_response(request)

    return middleware
