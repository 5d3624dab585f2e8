"""What this app's customer routes have in common."""

from collections.abc import Sequence
from typing import Any, TypeVar

from django.db.models import Model, Prefetch, QuerySet, prefetch_related_objects
from rest_framework import mixins, serializers, status
from rest_framework.response import Response

from apps.accounts import tenancy
from apps.core.api.serializers import read_query
from apps.core.api.views import ViewSet
from apps.devices.api.serializers import EventSerializer
from apps.devices.models import Event, EventType

M = TypeVar("M", bound=Model)


class SharedViewSet(mixins.ListModelMixin, ViewSet[M]):
    """Rows that two people share. They are found under row-level security, which hides the other person."""

    related: Sequence[str | Prefetch] = ()

    def paginate_queryset(self, queryset: Any) -> Any:
        rows = super().paginate_queryset(queryset) or []
        return self._complete(rows) if self.action == "list" else rows

    def retrieve(self, *args: Any, **kwargs: Any) -> Response:
        return self.reply(self.get_object())

    def reply(self, row: M, code: int = status.HTTP_200_OK) -> Response:
        assert self.serializer_class
        context = self.get_serializer_context()
        return Response(self.serializer_class(self._complete([row])[0], context=context).data, code)

    @tenancy.unrestricted()
    def _complete(self, rows: Any) -> Any:
        prefetch_related_objects(rows, *self.related)
        return rows


class EventQuerySerializer(serializers.Serializer[Any]):
    event_type = serializers.ChoiceField(EventType.choices, required=False)
    since = serializers.DateTimeField(required=False, source="occurred_at__gte")
    until = serializers.DateTimeField(required=False, source="occurred_at__lt")


def event_page(view: ViewSet[Any], events: QuerySet[Event]) -> Response:
    return view.paged(
        events.filter(**read_query(view.request, EventQuerySerializer)), EventSerializer, "-occurred_at"
    )
