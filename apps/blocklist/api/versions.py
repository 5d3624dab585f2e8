from itertools import islice
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers, status, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from apps.blocklist import publishing, rollback, versions
from apps.blocklist.models import Version
from apps.core.api.pagination import Pagination
from apps.core.api.serializers import read_query
from apps.core.api.views import StaffViewSet


class BlocklistVersionSerializer(serializers.ModelSerializer[Version]):
    class Meta:
        model = Version
        exclude = ["delta"]


class PublicationSerializer(serializers.Serializer[Any]):
    version = serializers.IntegerField(source="version.number")
    is_new = serializers.BooleanField()
    entry_count = serializers.IntegerField(source="version.entry_count")


class ChangeQuerySerializer(serializers.Serializer[Any]):
    search = serializers.CharField(default="", allow_blank=True)
    offset = serializers.IntegerField(default=0, min_value=0, max_value=2**31)
    page_size = serializers.IntegerField(
        default=Pagination.page_size, min_value=1, max_value=Pagination.max_page_size
    )


class ChangeSerializer(serializers.Serializer[Any]):
    action = serializers.ChoiceField(["added", "removed", "recategorized"])
    kind = serializers.CharField()
    domain = serializers.CharField()
    category = serializers.CharField()


class ChangePageSerializer(serializers.Serializer[Any]):
    results = ChangeSerializer(many=True)
    next = serializers.URLField(allow_null=True)


publishes = extend_schema(request=None, responses={200: PublicationSerializer, 201: PublicationSerializer})


class VersionViewSet(StaffViewSet[Version], viewsets.ReadOnlyModelViewSet[Version]):
    """The kept versions."""

    queryset = Version.objects.all()
    serializer_class = BlocklistVersionSerializer
    serializer_classes = dict.fromkeys(["create", "roll_back"], serializers.Serializer)
    required_permissions = dict.fromkeys(["create", "roll_back"], "blocklist.publish_version")

    @publishes
    def create(self, request: Request) -> Response:
        """Publish the active entries: 201 with a new version, or 200 if nothing has changed."""
        return _reply(publishing.publish(user=self.user))

    @publishes
    @action(detail=True, methods=["post"], url_path="rollback")
    def roll_back(self, request: Request, pk: str) -> Response:
        """Publish this version's list again, as a new version."""
        return _reply(rollback.roll_back(self.get_object().number, user=self.user))

    @extend_schema(parameters=[ChangeQuerySerializer], responses=ChangePageSerializer)
    @action(detail=True)
    def changes(self, request: Request, pk: str) -> Response:
        """What it changed."""
        asked = read_query(request, ChangeQuerySerializer)
        end = asked["offset"] + asked["page_size"]
        found = list(
            islice(versions.changes(self.get_object().delta, asked["search"]), asked["offset"], end + 1)
        )
        has_more = len(found) > asked["page_size"]
        next_url = replace_query_param(request.build_absolute_uri(), "offset", end) if has_more else None
        return Response(
            {"results": [change._asdict() for change in found[: asked["page_size"]]], "next": next_url}
        )


def _reply(published: publishing.Published) -> Response:
    code = status.HTTP_201_CREATED if published.is_new else status.HTTP_200_OK
    return Response(PublicationSerializer(published).data, code)
