from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, status
from rest_framework.request import Request
from rest_framework.response import Response

from apps.blocklist import subscribers
from apps.blocklist.models import Subscriber
from apps.core.api.views import StaffViewSet


class SubscriberSerializer(serializers.ModelSerializer[Subscriber]):
    class Meta:
        model = Subscriber
        exclude = ["token_hash"]


class NewSubscriberSerializer(SubscriberSerializer):
    token = serializers.CharField()
    urls = serializers.DictField(child=serializers.URLField(), help_text="By format.")


class SubscriberViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, StaffViewSet[Subscriber]):
    """Subscription URLs, whose token reads the exports and nothing else."""

    queryset = Subscriber.objects.all()
    serializer_class = SubscriberSerializer
    ordering = "-created_at"
    required_permissions = {"destroy": "blocklist.change_subscriber"}

    @extend_schema(responses={201: NewSubscriberSerializer})
    def create(self, request: Request) -> Response:
        """The token and the URLs are in this reply alone."""
        subscriber, token = subscribers.issue(self.validated()["name"], user=self.user)
        secret = {"token": token, "urls": subscribers.urls(token)}
        return Response(SubscriberSerializer(subscriber).data | secret, status.HTTP_201_CREATED)

    def destroy(self, request: Request, pk: str) -> Response:
        """Revoke it."""
        subscribers.revoke(Subscriber.objects.filter(pk=self.get_object().pk))
        return Response(status=status.HTTP_204_NO_CONTENT)
