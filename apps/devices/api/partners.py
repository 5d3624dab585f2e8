from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, status
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from apps.core.api.serializers import StrictSerializer
from apps.devices import partnerships
from apps.devices.api.serializers import PartnershipSerializer
from apps.devices.api.views import SharedViewSet
from apps.devices.models import Partnership


class PartnerInvitationSerializer(StrictSerializer):
    email = serializers.EmailField(max_length=254)


class PartnershipViewSet(mixins.DestroyModelMixin, SharedViewSet[Partnership]):
    """Your partners and invitations. POST invites by email. DELETE withdraws, declines or ends one."""

    queryset = Partnership.objects.all()
    serializer_class = PartnershipSerializer
    serializer_classes = {"create": PartnerInvitationSerializer}
    filterset_fields = ["status"]
    ordering = "-invited_at"
    related = ["inviter", "invitee"]

    def get_queryset(self) -> QuerySet[Partnership]:
        return Partnership.objects.of(self.user.pk)

    @extend_schema(responses={201: PartnershipSerializer})
    def create(self, request: Request) -> Response:
        return self.reply(partnerships.invite(self.user, **self.validated()), status.HTTP_201_CREATED)

    def perform_destroy(self, instance: Partnership) -> None:
        partnerships.revoke(instance, self.user)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def accept(self, request: Request, pk: str) -> Response:
        return self.reply(partnerships.accept(self.get_object(), self.user))
