"""The ceiling for any API route: a view that does nothing, with no middleware, key or database."""

import django
from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.urls import path

NOTHING: dict[str, object] = {"DEFAULT_AUTHENTICATION_CLASSES": [], "UNAUTHENTICATED_USER": None}
settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["127.0.0.1"], REST_FRAMEWORK=NOTHING)
django.setup()

# The REST framework reads its settings on import.
from rest_framework.decorators import api_view  # noqa: E402
from rest_framework.request import Request  # noqa: E402
from rest_framework.response import Response  # noqa: E402


@api_view(["POST"])
def empty(request: Request) -> Response:
    return Response(request.data, 201)


urlpatterns = [path("api/leases", empty)]
application = WSGIHandler()
