"""The providers, models and accounts, as of the last look at the database."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from apps.core.errors import BadInput, Refusal
from apps.providers.gateway.routes import Route
from apps.providers.models import Provider, ProviderAccount
from apps.providers.wire.formats import ENDPOINTS, Format
from apps.providers.wire.usage import Rates


class NotFound(Refusal):
    code = "not_found"
    status = 404


@dataclass(frozen=True, slots=True)
class Offer:
    """One provider's model."""

    provider_id: str
    model: str
    rates: Rates
    routes: tuple[Route, ...]
    asks_for_usage: bool
    created_at: datetime


@dataclass(frozen=True, slots=True)
class Catalog:
    # By the name that a client gives, in the order in which to try them.
    offers: dict[tuple[Format, str], list[Offer]] = field(default_factory=dict)
    routes: list[Route] = field(default_factory=list)

    @classmethod
    def load(cls) -> Self:
        accounts = ProviderAccount.objects.filter(is_active=True).select_related("provider", "proxy")
        routes = [Route.of(account) for account in accounts.order_by("created_at", "pk")]
        offers = defaultdict(list)
        providers = Provider.objects.filter(is_active=True).prefetch_related("prices")
        for provider in providers.order_by("priority", "created_at", "pk"):
            own = tuple(route for route in routes if route.provider_id == provider.pk)
            rates = provider.rates()
            for name, model in (provider.aliases | {model: model for model in rates}).items():
                if model in rates:
                    offers[provider.format, name].append(
                        Offer(
                            provider.pk,
                            model,
                            rates[model],
                            own,
                            provider.asks_for_usage,
                            provider.created_at,
                        )
                    )
        return cls(dict(offers), routes)

    def find(self, api_format: Format, name: str) -> list[Offer]:
        if found := self.offers.get((api_format, name)):
            return found
        if elsewhere := [
            path for path, endpoint in ENDPOINTS.items() if (endpoint.format, name) in self.offers
        ]:
            message = f"The model “{name}” is served in another format, at {elsewhere[0]}."
        else:
            message = f"There is no model “{name}”. GET /v1/models lists those that there are."
        raise NotFound(message, code="model_not_found")

    def describe(self, api_format: Format, name: str) -> dict[str, Any]:
        offer = self.find(api_format, name)[0]
        return api_format.model(name, offer.provider_id, offer.created_at)

    def listing(self, api_format: Format, query: Mapping[str, str]) -> dict[str, Any]:
        """With the fields that either vendor's SDK looks for. Only Anthropic's asks for pages."""
        names, has_more = _page(sorted(name for each, name in self.offers if each is api_format), query)
        return {
            "object": "list",
            "data": [self.describe(api_format, name) for name in names],
            "has_more": has_more,
            "first_id": min(names, default=None),
            "last_id": max(names, default=None),
        }


def _page(names: list[str], query: Mapping[str, str]) -> tuple[list[str], bool]:
    """Also whether there are more, in the direction of travel."""
    after, before = query.get("after_id", ""), query.get("before_id")
    names = [name for name in names if name > after and not (before and name >= before)]
    if "limit" not in query:
        return names, False
    if not re.fullmatch("[1-9][0-9]{0,2}|1000", query["limit"]):
        raise BadInput("“limit” is a whole number from 1 to 1000.")
    limit = int(query["limit"])
    return names[-limit:] if before else names[:limit], len(names) > limit
