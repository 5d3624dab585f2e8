from collections.abc import Callable

from django.http import HttpRequest, HttpResponseBase

View = Callable[[HttpRequest], HttpResponseBase]


def is_api(request: HttpRequest) -> bool:
    return request.path_info.startswith("/api/")


def optional_trailing_slash(get_response: View) -> View:
    """API routes are declared without the slash. Redirecting instead would lose a POST's body."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if is_api(request):
            request.path_info = request.path_info.removesuffix("/")
        return get_response(request)

    return middleware
