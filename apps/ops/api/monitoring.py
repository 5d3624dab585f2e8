from django.http import HttpResponse
from django_filters import BooleanFilter
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.request import Request

from apps.core.api.filters import FilterSet
from apps.core.api.negotiation import AnyAccept
from apps.core.api.views import StaffViewSet
from apps.core.models import Alert
from apps.ops.dashboard import metrics


class AlertSerializer(serializers.ModelSerializer[Alert]):
    class Meta:
        model = Alert
        fields = ["id", "kind", "subject", "message", "link", "opened_at", "resolved_at"]


class AlertFilter(FilterSet):
    open = BooleanFilter("resolved_at", "isnull")

    class Meta:
        model = Alert
        fields = ["kind"]


class AlertViewSet(mixins.ListModelMixin, StaffViewSet[Alert]):
    """Incidents, newest first."""

    queryset = Alert.objects.all()
    serializer_class = AlertSerializer
    filterset_class = AlertFilter


class MetricsViewSet(StaffViewSet[Alert]):
    """The dashboard's figures in Prometheus's text format, for whoever may see alerts."""

    queryset = Alert.objects.none()
    content_negotiation_class = AnyAccept

    @extend_schema(responses={(200, "text/plain"): str})
    def scrape(self, request: Request) -> HttpResponse:
        return HttpResponse(metrics.exposition(), "text/plain; version=0.0.4; charset=utf-8")
