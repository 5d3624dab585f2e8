from apps.core.api.views import api_router

router = api_router()

urlpatterns = router.urls
