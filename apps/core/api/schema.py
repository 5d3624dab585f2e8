from typing import Any, ClassVar

from drf_spectacular.generators import SchemaGenerator
from drf_spectacular.openapi import AutoSchema
from rest_framework import serializers

from apps.core.api.problems import MEDIA_TYPE


class ProblemSerializer(serializers.Serializer[Any]):
    type = serializers.CharField()
    title = serializers.CharField()
    status = serializers.IntegerField()
    code = serializers.CharField(help_text="Stable: branch on this, not on the text.")
    detail = serializers.CharField()

    def get_fields(self) -> dict[str, serializers.Field[Any, Any, Any, Any]]:
        # As a class attribute, this name would hide `Serializer.errors`.
        by_field = serializers.DictField(child=serializers.ListField(child=serializers.CharField()))
        by_field.required = False
        return super().get_fields() | {"errors": by_field}


class Generator(SchemaGenerator):
    """Anyone may ask for the schema, and it takes a second to make, so each process makes it once."""

    _made: ClassVar[dict[str, Any]] = {}

    def get_schema(self, request: Any = None, public: bool = False) -> dict[str, Any]:
        if not self._made:
            self._made.update(super().get_schema(request, public))
        return self._made


class Schema(AutoSchema):
    """Adds the problem document to every operation, and groups staff routes by their subject."""

    def get_operation(self, *args: Any, **kwargs: Any) -> dict[str, Any] | None:
        if operation := super().get_operation(*args, **kwargs):
            problem = self.resolve_serializer(ProblemSerializer, "response").ref
            operation["responses"]["default"] = {
                "description": "A problem document.",
                "content": {MEDIA_TYPE: {"schema": problem}},
            }
        return operation

    def get_tags(self) -> list[str]:
        parts = self.path.split("/")[2:]
        return ["/".join(parts[:2]) if parts[0] == "admin" else parts[0]]
