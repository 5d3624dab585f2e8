from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from apps.core.api.views import StaffViewSet
from apps.crawling import stats
from apps.crawling.api.task_shapes import TaskStatsSerializer
from apps.crawling.models import CrawlTask


class CrawlOverviewSerializer(serializers.Serializer[Any]):
    tasks = TaskStatsSerializer()
    tasks_last_day = TaskStatsSerializer()
    domains = serializers.DictField(child=serializers.IntegerField())
    proxies = serializers.DictField(child=serializers.IntegerField())
    products = serializers.DictField(child=serializers.IntegerField())


class QueueSerializer(serializers.Serializer[Any]):
    name = serializers.CharField()
    due = serializers.IntegerField()
    scheduled = serializers.IntegerField(help_text="Waiting for a later time.")
    in_progress = serializers.IntegerField()
    oldest_due_at = serializers.DateTimeField(allow_null=True)
    batches = serializers.ListField(child=serializers.CharField(), help_text="Those at work now.")


class QueuesSerializer(serializers.Serializer[Any]):
    results = QueueSerializer(many=True)
    next = serializers.CharField(allow_null=True)


class StatsViewSet(StaffViewSet[CrawlTask]):
    queryset = CrawlTask.objects.none()

    @extend_schema(responses=CrawlOverviewSerializer)
    def overview(self, request: Request) -> Response:
        """Counts of tasks, domains, proxies and products."""
        return Response(CrawlOverviewSerializer(stats.overview()).data)

    @extend_schema(responses=QueuesSerializer)
    def queues(self, request: Request) -> Response:
        """What waits for each crawl queue, and who is working on it."""
        return Response(QueuesSerializer({"results": stats.queues(), "next": None}).data)
