from apps.core.api.views import api_router
from apps.devices.api import devices, enrollments, partners, staff

router = api_router()
router.register("partners", partners.PartnershipViewSet, "partner")
router.register("devices", devices.DeviceViewSet, "device")
router.register("enrollments", enrollments.EnrollmentViewSet, "enrollment")
router.register("enrollment-requests", enrollments.ChangeRequestViewSet, "enrollment-request")
router.register("admin/devices", staff.StaffDeviceViewSet, "admin-device")
router.register("admin/enrollments", staff.StaffEnrollmentViewSet, "admin-enrollment")

urlpatterns = router.urls
