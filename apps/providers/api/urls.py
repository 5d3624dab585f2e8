from apps.core.api.views import api_router
from apps.providers.api import accounts, providers, usage

router = api_router()
router.register("provider-requests", usage.OwnRequestViewSet, "provider-request")
router.register("admin/providers", providers.ProviderViewSet, "admin-provider")
router.register("admin/provider-accounts", accounts.ProviderAccountViewSet, "admin-provider-account")
router.register("admin/provider-requests", usage.StaffRequestViewSet, "admin-provider-request")
router.register("admin/provider-usage", usage.UsageViewSet, "admin-provider-usage")

urlpatterns = router.urls
