from django.db import models
from django.db.models.functions import Now

from apps.core.db import one_of
from apps.core.outbound.urls import masked
from apps.proxies import histogram
from apps.proxies.models.choices import Verdict
from apps.proxies.models.proxy import Proxy


class Check(models.Model):
    """One stage of one check."""

    proxy = models.ForeignKey(Proxy, models.CASCADE, related_name="checks", db_index=False)
    stage = models.PositiveSmallIntegerField()
    checker_name = models.CharField("checker", max_length=64)
    verdict = models.CharField(max_length=16, choices=Verdict)
    latency_ms = models.FloatField("time, ms", null=True)
    exit_ip = models.GenericIPAddressField("exit IP", null=True)
    detail = models.TextField(blank=True)
    created_at = models.DateTimeField(db_default=Now())

    class Meta:
        default_permissions = ("view",)
        constraints = [one_of("verdict", Verdict)]
        indexes = [
            models.Index(fields=["proxy", "id"], name="proxies_check_by_proxy"),
            models.Index(fields=["created_at"], name="proxies_check_by_age"),
            models.Index(fields=["verdict", "id"], name="proxies_check_by_verdict"),
        ]

    def __str__(self) -> str:
        return f"Check {self.pk}"


class DailyStat(models.Model):
    """Everything that went through a proxy on one UTC day, checks included."""

    proxy = models.ForeignKey(Proxy, models.CASCADE, related_name="daily_stats", db_index=False)
    date = models.DateField(db_index=True)
    requests = models.PositiveBigIntegerField(default=0)
    failures = models.JSONField(default=dict, help_text="Counts by kind.")
    latencies = models.JSONField(default=dict, help_text="Counts by bucket; see `histogram`.")
    tokens = models.PositiveBigIntegerField(default=0)

    class Meta:
        verbose_name = "daily statistic"
        default_permissions = ("view",)
        constraints = [models.UniqueConstraint(fields=["proxy", "date"], name="proxies_one_stat_a_day")]

    def __str__(self) -> str:
        return f"Statistics of {self.date}"

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    @property
    def p50_ms(self) -> float | None:
        return histogram.percentile(self.latencies, 0.50)

    @property
    def p95_ms(self) -> float | None:
        return histogram.percentile(self.latencies, 0.95)


class JudgeStatus(models.Model):
    """What a judge last did when we asked it ourselves, with no proxy."""

    url = models.TextField(primary_key=True)
    error = models.TextField(blank=True)
    checked_at = models.DateTimeField()

    class Meta:
        verbose_name_plural = "judge statuses"
        default_permissions = ("view",)

    def __str__(self) -> str:
        return masked(self.url)
