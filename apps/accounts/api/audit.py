from rest_framework import mixins, serializers

from apps.accounts.models import AuditEntry
from apps.core.api.views import StaffViewSet


class AuditEntrySerializer(serializers.ModelSerializer[AuditEntry]):
    class Meta:
        model = AuditEntry
        fields = [field.name for field in AuditEntry._meta.fields]


class AuditViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, StaffViewSet[AuditEntry]):
    """The audit log, newest first."""

    queryset = AuditEntry.objects.all()
    serializer_class = AuditEntrySerializer
    filterset_fields = {
        "table_name": ["exact"],
        "row_id": ["exact"],
        "action": ["exact"],
        "actor_id": ["exact"],
        "created_at": ["gte", "lt"],
    }
