from django.apps import AppConfig
from django.db import models


class CoreConfig(AppConfig):
    name = "apps.core"

    def ready(self) -> None:
        from rest_framework.serializers import ModelSerializer

        from apps.core.api.fields import JSONField

        ModelSerializer.serializer_field_mapping[models.JSONField] = JSONField
