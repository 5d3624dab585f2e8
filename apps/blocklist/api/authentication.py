from typing import Any

from django.contrib.auth.models import AnonymousUser
from drf_spectacular.extensions import OpenApiAuthenticationExtension
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.permissions import BasePermission
from rest_framework.request import Request

from apps.blocklist import subscribers
from apps.blocklist.models import Subscriber


class SubscriberAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[AnonymousUser, Subscriber] | None:
        if (token := request.query_params.get("token")) is None:
            return None
        if (subscriber := subscribers.authenticate(token)) is None:
            raise AuthenticationFailed("The subscription token is unknown or revoked.")
        return AnonymousUser(), subscriber

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class IsSubscriber(BasePermission):
    def has_permission(self, request: Request, view: Any) -> bool:
        return isinstance(request.auth, Subscriber)


class SubscriberScheme(OpenApiAuthenticationExtension):
    target_class = SubscriberAuthentication
    name = "subscriptionToken"

    def get_security_definition(self, auto_schema: Any) -> dict[str, str]:
        return {"type": "apiKey", "in": "query", "name": "token"}
