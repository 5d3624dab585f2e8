from django.urls import path

from apps.blocklist.api import published
from apps.core.api.views import api_router

router = api_router()

urlpatterns = [
    path("blocklist/version", published.VersionView.as_view(), name="blocklist-version"),
    path("blocklist/public-key", published.PublicKeyView.as_view(), name="blocklist-public-key"),
    path("blocklist/snapshot", published.SnapshotView.as_view(), name="blocklist-snapshot"),
    path("blocklist/delta", published.DeltaView.as_view(), name="blocklist-delta"),
    path("blocklist/check", published.CheckView.as_view(), name="blocklist-check"),
    path("blocklist/export/<str:syntax>", published.ExportView.as_view(), name="blocklist-export"),
    *router.urls,
]
