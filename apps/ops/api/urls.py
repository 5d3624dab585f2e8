from django.urls import path

from apps.core.api.views import api_router
from apps.ops.api.health import HealthView
from apps.ops.api.monitoring import AlertViewSet, MetricsViewSet

router = api_router()
router.register("admin/alerts", AlertViewSet, "admin-alert")

urlpatterns = [
    path("health", HealthView.as_view(), name="health"),
    path("admin/metrics", MetricsViewSet.as_view({"get": "scrape"}), name="admin-metrics"),
    *router.urls,
]
