from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, status
from rest_framework.request import Request
from rest_framework.response import Response

from apps.accounts import keys
from apps.accounts.models import ApiKey
from apps.core.api.views import OwnedViewSet, StaffViewSet, ViewSet


class ApiKeySerializer(serializers.ModelSerializer[ApiKey]):
    class Meta:
        model = ApiKey
        fields = [
            "id",
            "user",
            "prefix",
            "label",
            "is_active",
            "expires_at",
            "revoked_at",
            "last_used_at",
            "created_at",
        ]
        read_only_fields = ["user"]


class NewApiKeySerializer(ApiKeySerializer):
    key = serializers.SerializerMethodField(help_text="Shown only here.")

    class Meta(ApiKeySerializer.Meta):
        fields = [*ApiKeySerializer.Meta.fields, "key"]

    def get_key(self, key: ApiKey) -> str:
        return self.context["secret"]


class KeyViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, mixins.DestroyModelMixin, ViewSet[ApiKey]):
    queryset = ApiKey.objects.all()
    serializer_class = ApiKeySerializer
    ordering = "-created_at"

    def perform_destroy(self, instance: ApiKey) -> None:
        keys.revoke(ApiKey.objects.filter(pk=instance.pk))


class OwnKeyViewSet(KeyViewSet, OwnedViewSet[ApiKey]):
    """Your API keys. DELETE revokes one. A key that expires can only create keys that expire no later."""

    @extend_schema(responses={201: NewApiKeySerializer})
    def create(self, request: Request) -> Response:
        wanted = self.validated()
        limits = [wanted.get("expires_at"), getattr(request.auth, "expires_at", None)]
        expires_at = min(filter(None, limits), default=None)
        key, secret = keys.issue(self.user, label=wanted.get("label", ""), expires_at=expires_at)
        return Response(NewApiKeySerializer(key, context={"secret": secret}).data, status.HTTP_201_CREATED)


class StaffKeyViewSet(KeyViewSet, StaffViewSet[ApiKey]):
    """Everyone's API keys. DELETE revokes one."""

    filterset_fields = ["user", "prefix"]
    required_permissions = {"destroy": "accounts.change_apikey"}
