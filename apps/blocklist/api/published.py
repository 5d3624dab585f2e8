"""What any authenticated client may read: the published list, never the entries behind it."""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from django.http import HttpResponseBase, StreamingHttpResponse
from django.utils.cache import get_conditional_response
from django.utils.decorators import method_decorator
from django.views.decorators.gzip import gzip_page
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.exceptions import NotFound
from rest_framework.permissions import IsAuthenticated
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from apps.blocklist import exports, names, rules, signing, versions
from apps.blocklist.api.authentication import IsSubscriber, SubscriberAuthentication
from apps.blocklist.live import matcher
from apps.blocklist.models import Snapshot, Version
from apps.core.api.negotiation import AnyAccept
from apps.core.api.serializers import read_query

compressed = method_decorator(gzip_page, name="dispatch")


def name_list() -> serializers.ListField:
    return serializers.ListField(child=serializers.CharField())


class SignedSerializer(serializers.Serializer[Any]):
    entry_count = serializers.IntegerField()
    sha256 = serializers.CharField(
        help_text="Of the `domains` export: the sorted names, each with a line feed."
    )
    allow_sha256 = serializers.CharField(help_text="The same, of the allowed names.")
    signed_text = serializers.CharField(help_text="`outgate-blocklist:VERSION:SHA256:ALLOW_SHA256`")
    signature = serializers.CharField(help_text="Ed25519 over `signed_text`, in base64.")


class CurrentVersionSerializer(SignedSerializer):
    version = serializers.IntegerField(source="number", help_text="0 until the first is published.")


class SnapshotSerializer(CurrentVersionSerializer):
    domains = name_list()
    allowed = name_list()


class DeltaSerializer(SignedSerializer):
    from_version = serializers.IntegerField()
    to_version = serializers.IntegerField()
    additions = name_list()
    removals = name_list()
    allow_additions = name_list()
    allow_removals = name_list()


class DeltaQuerySerializer(serializers.Serializer[Any]):
    from_version = serializers.IntegerField(min_value=0)


class PublicKeySerializer(serializers.Serializer[Any]):
    algorithm = serializers.CharField(default="Ed25519")
    public_key = serializers.CharField(help_text="The 32 raw bytes, in base64.")
    public_key_pem = serializers.CharField()


class CheckQuerySerializer(serializers.Serializer[Any]):
    domain = serializers.CharField(max_length=2048, help_text="A name or a URL.")


class CheckResultSerializer(serializers.Serializer[Any]):
    blocked = serializers.BooleanField()
    matched = serializers.CharField(allow_null=True, help_text="The listed name that blocks it.")
    version = serializers.IntegerField()


class VersionView(APIView):
    @extend_schema(responses=CurrentVersionSerializer)
    def get(self, request: Request) -> Response:
        """The newest version's number, hash and signature."""
        return Response(CurrentVersionSerializer(versions.latest()).data)


class PublicKeyView(APIView):
    @extend_schema(responses=PublicKeySerializer)
    def get(self, request: Request) -> Response:
        """The key that verifies every version."""
        return Response(PublicKeySerializer(versions.signer()).data)


@compressed
class DeltaView(APIView):
    @extend_schema(parameters=[DeltaQuerySerializer], responses=DeltaSerializer)
    def get(self, request: Request) -> Response:
        """What turns a kept version into the newest. On 410, take the snapshot."""
        start = read_query(request, DeltaQuerySerializer)["from_version"]
        version = versions.latest()
        delta = versions.delta(start, version.number)
        span = {"from_version": start, "to_version": version.number}
        return Response(span | vars(delta) | SignedSerializer(version).data)


class CheckView(APIView):
    @extend_schema(parameters=[CheckQuerySerializer], responses=CheckResultSerializer)
    def get(self, request: Request) -> Response:
        """Whether the newest version blocks a name."""
        host = names.parse_host(read_query(request, CheckQuerySerializer)["domain"])
        matcher.refresh()
        matched = matcher.match(host)
        return Response({"blocked": matched is not None, "matched": matched, "version": matcher.version})


@compressed
class SnapshotView(APIView):
    content_negotiation_class = AnyAccept

    @extend_schema(responses={200: SnapshotSerializer, 304: None})
    def get(self, request: Request) -> HttpResponseBase:
        """The whole of the newest version with its signature, in one reply."""

        def write(whole: Snapshot) -> Iterator[bytes]:
            head = CurrentVersionSerializer(whole.version).data | {"allowed": rules.allowed(whole.rules)}
            yield json.dumps(head).removesuffix("}").encode() + b', "domains": ['
            blocked, separator = rules.blocked(whole.rules), ""
            while batch := list(islice(blocked, 10_000)):
                yield (separator + json.dumps(batch)[1:-1]).encode()
                separator = ", "
            yield b"]}"

        return _download(request, "application/json", write)


@compressed
class ExportView(APIView):
    content_negotiation_class = AnyAccept
    authentication_classes = [SubscriberAuthentication, *APIView.authentication_classes]
    permission_classes = [IsAuthenticated | IsSubscriber]

    @extend_schema(
        parameters=[
            OpenApiParameter("syntax", location="path", enum=list(exports.FORMATS)),
            OpenApiParameter("category", description="Only these categories, separated by commas."),
        ],
        responses={(200, "text/plain"): str, 304: None},
    )
    def get(self, request: Request, syntax: str) -> HttpResponseBase:
        """The newest version as a resolver loads it."""
        if syntax not in exports.FORMATS:
            raise NotFound(f"The formats are: {', '.join(exports.FORMATS)}.")
        asked = ",".join(request.query_params.getlist("category")).split(",")
        categories = set(map(names.parse_category, asked)) - {""}

        def write(whole: Snapshot) -> Iterator[bytes]:
            blocked = rules.blocked(whole.rules, categories or None)
            listing = exports.Listing(whole.version.number, blocked, rules.allowed(whole.rules))
            return signing.as_text(exports.FORMATS[syntax](listing))

        return _download(request, "text/plain; charset=utf-8", write, syntax, *sorted(categories))


def _download(
    request: Request, content_type: str, write: Callable[[Snapshot], Iterable[bytes]], *variant: str
) -> HttpResponseBase:
    """Streams the newest version. A client that has it already costs no read of the list."""

    def etag(version: Version) -> str:
        # Weak, as it stands for both the plain and the gzipped reply.
        return f'W/"{version.number}-{signing.list_hash([version.signature, *variant])[:16]}"'

    version = versions.latest()
    response: HttpResponseBase | None = get_conditional_response(request._request, etag=etag(version))
    if response is None:
        whole = versions.snapshot()
        version, response = whole.version, StreamingHttpResponse(write(whole), content_type=content_type)
    response["ETag"] = etag(version)
    response["Cache-Control"] = "private, no-cache"
    response["X-Blocklist-Version"] = version.number
    return response
