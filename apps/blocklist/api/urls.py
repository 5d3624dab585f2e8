from django.urls import path

from apps.blocklist.api import entries, feeds, published, reports, subscribers, versions
from apps.core.api.views import api_router

router = api_router()
router.register("blocklist/reports", reports.OwnReportViewSet, "blocklist-report")
router.register("admin/blocklist/entries", entries.EntryViewSet, "admin-blocklist-entry")
router.register("admin/blocklist/feeds", feeds.FeedViewSet, "admin-blocklist-feed")
router.register("admin/blocklist/reports", reports.StaffReportViewSet, "admin-blocklist-report")
router.register("admin/blocklist/subscribers", subscribers.SubscriberViewSet, "admin-blocklist-subscriber")
router.register("admin/blocklist/versions", versions.VersionViewSet, "admin-blocklist-version")

urlpatterns = [
    path("blocklist/version", published.VersionView.as_view(), name="blocklist-version"),
    path("blocklist/public-key", published.PublicKeyView.as_view(), name="blocklist-public-key"),
    path("blocklist/snapshot", published.SnapshotView.as_view(), name="blocklist-snapshot"),
    path("blocklist/delta", published.DeltaView.as_view(), name="blocklist-delta"),
    path("blocklist/check", published.CheckView.as_view(), name="blocklist-check"),
    path("blocklist/export/<str:syntax>", published.ExportView.as_view(), name="blocklist-export"),
    *router.urls,
]
