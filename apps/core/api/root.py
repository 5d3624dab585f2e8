from typing import Any

from django.urls import get_resolver
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.reverse import reverse
from rest_framework.views import APIView


@extend_schema(exclude=True)
class ApiRoot(APIView):
    """The collections that you can browse. Every route is described at /api/docs."""

    name = "Outgate API"

    def get(self, request: Request) -> Response:
        routes: Any = get_resolver().reverse_dict
        # An entry's first part holds the route's pattern and the names of its arguments.
        urls = sorted(
            reverse(name, request=request)
            for name in routes
            if isinstance(name, str) and name.endswith("-list") and not routes[name][0][0][1]
        )
        found = {url.split("/api/", 1)[1].partition("?")[0]: url for url in urls}
        return Response({k: url for k, url in found.items() if request.user.is_staff or k[:6] != "admin/"})
