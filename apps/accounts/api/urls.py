from django.urls import path

from apps.accounts.api import credits, keys, users
from apps.core.api.views import api_router

router = api_router()
router.register("keys", keys.OwnKeyViewSet, "key")
router.register("credits/ledger", credits.OwnLedgerViewSet, "ledger")
router.register("admin/users", users.UserViewSet, "admin-user")
router.register("admin/keys", keys.StaffKeyViewSet, "admin-key")
router.register("admin/ledger", credits.StaffLedgerViewSet, "admin-ledger")

urlpatterns = [path("credits", credits.BalanceView.as_view(), name="credits-list"), *router.urls]
