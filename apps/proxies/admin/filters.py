from django.contrib.admin.options import IncorrectLookupParameters
from django.core.exceptions import ValidationError
from django.http import HttpRequest
from unfold.contrib.filters.admin import TextFilter

from apps.proxies.models import ProxyQuerySet
from apps.proxies.tags import parse_tags


class CountryFilter(TextFilter):
    title = "country code"
    parameter_name = "country"

    def queryset(self, request: HttpRequest, proxies: ProxyQuerySet) -> ProxyQuerySet:
        return proxies.filter(country=self.value().strip().upper()) if self.value() else proxies


class TagFilter(TextFilter):
    title = "tags"
    parameter_name = "tags"

    def queryset(self, request: HttpRequest, proxies: ProxyQuerySet) -> ProxyQuerySet:
        try:
            return proxies.tagged(parse_tags(self.value() or ""))
        except ValidationError as error:
            raise IncorrectLookupParameters(error) from None
