import functools
from collections.abc import Mapping
from typing import Any

from rest_framework import serializers
from rest_framework.request import Request

from apps.core.outbound.urls import masked

BROWSABLE_API_FIELDS = {"csrfmiddlewaretoken"}


@functools.cache
def shared(shape: type[serializers.Serializer[Any]]) -> serializers.Serializer[Any]:
    """For a hot route's `run_validation` and `to_representation`, if they need no context.

    Building a serializer costs more than using it, and those two methods keep no state.
    """
    return shape()


class StrictSerializer(serializers.Serializer[Any]):
    """For bodies of options, where ignoring a misspelt one would silently do something else.

    Null for an optional field means that it was left out.
    """

    def to_internal_value(self, data: Any) -> Any:
        if isinstance(data, Mapping):
            if unknown := data.keys() - self.fields.keys() - BROWSABLE_API_FIELDS:
                message = f"Unknown field. The fields are: {', '.join(self.fields)}."
                raise serializers.ValidationError({name: [message] for name in sorted(unknown)[:10]})
            if isinstance(data, dict) and None in data.values():
                data = {name: value for name, value in data.items() if value is not None}
        return super().to_internal_value(data)


class SecretUrlMixin(serializers.Serializer[Any]):
    """For a model with a URL that may hold a token. Lists mask it, and so does a row for a mere viewer."""

    secret_url = "url"

    def mask(self, url: str) -> str:
        return masked(url)

    def to_representation(self, instance: Any) -> dict[str, Any]:
        shown, options = super().to_representation(instance), instance._meta
        may_change = self.context["request"].user.has_perm(f"{options.app_label}.change_{options.model_name}")
        if shown[self.secret_url] and (self.parent or not may_change):
            shown[self.secret_url] = self.mask(shown[self.secret_url])
        return shown


class SkippedSerializer(serializers.Serializer[Any]):
    line = serializers.IntegerField()
    text = serializers.CharField()
    reason = serializers.CharField()


def read_query(request: Request, shape: type[serializers.Serializer[Any]]) -> dict[str, Any]:
    query = shape(data=request.query_params)
    query.is_valid(raise_exception=True)
    return query.validated_data
