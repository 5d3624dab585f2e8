from typing import Any

from django.db import IntegrityError, transaction
from rest_framework import serializers, viewsets

from apps.accounts.api.fields import CreditsField
from apps.core.api.serializers import StrictSerializer
from apps.core.api.views import StaffViewSet
from apps.core.errors import Conflict
from apps.providers import upkeep
from apps.providers.models import Provider
from apps.providers.models.provider import HIGHEST_PRICE

IN_RANGE = {"min_value": 0, "max_value": HIGHEST_PRICE}


class PriceSerializer(StrictSerializer):
    """Credits per million tokens."""

    input = CreditsField(**IN_RANGE)
    output = CreditsField(**IN_RANGE)
    cached = CreditsField(required=False, allow_null=True, help_text="Null: as input.", **IN_RANGE)
    cache_write = CreditsField(required=False, allow_null=True, help_text="Null: as input.", **IN_RANGE)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        # In a PATCH nothing is required, yet each price is replaced whole.
        if not {"input", "output"} <= attrs.keys():
            raise serializers.ValidationError("A price needs both input and output.")
        return attrs


class PricesField(serializers.DictField):
    def get_attribute(self, instance: Provider) -> Any:
        return {price.model: price for price in instance.prices.all()}


class ProviderSerializer(serializers.ModelSerializer[Provider]):
    aliases = serializers.DictField(child=serializers.CharField(), required=False)
    prices = PricesField(
        child=PriceSerializer(), required=False, help_text="By model, or “*”. It replaces all the prices."
    )

    class Meta:
        model = Provider
        fields = [
            *("id", "name", "base_url", "api_format", "auth_type", "supported_models", "aliases", "prices"),
            *("priority", "asks_for_usage", "is_active", "created_at", "updated_at"),
        ]

    def validate_id(self, value: str) -> str:
        if isinstance(self.instance, Provider) and value != self.instance.pk:
            raise serializers.ValidationError("It cannot change.")
        return value

    def create(self, validated_data: dict[str, Any]) -> Provider:
        try:
            return self.update(Provider(), validated_data)
        except IntegrityError:
            raise Conflict("There is a provider with this ID already.", code="duplicate") from None

    @transaction.atomic
    def update(self, instance: Provider, validated_data: dict[str, Any]) -> Provider:
        prices = validated_data.pop("prices", None)
        for name, value in validated_data.items():
            setattr(instance, name, value)
        instance.clean()
        instance.save(force_insert=instance._state.adding)
        if prices is not None:
            upkeep.set_prices(instance, prices)
        return instance


class ProviderViewSet(StaffViewSet[Provider], viewsets.ModelViewSet[Provider]):
    """The upstream APIs behind the model gateway. One that has accounts cannot be deleted."""

    queryset = Provider.objects.prefetch_related("prices")
    serializer_class = ProviderSerializer
    filterset_fields = ["is_active", "api_format"]
    lookup_value_regex = "[-A-Za-z0-9_]+"
    ordering = "pk"
