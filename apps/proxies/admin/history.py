from django.contrib import admin
from unfold.decorators import display

from apps.core.admin.base import ReadOnlyAdmin
from apps.core.admin.menu import Menu, Section
from apps.proxies.models import Check, DailyStat


class HistoryAdmin(ReadOnlyAdmin):
    list_select_related = ["proxy"]
    search_fields = ["proxy__host__exact"]
    search_help_text = "The proxy's host"
    ordering = ["-id"]
    sortable_by = ()


@admin.register(Check)
class CheckAdmin(HistoryAdmin):
    menu = Menu(Section.POOL, "fact_check", 40)
    list_display = fields = [
        "created_at",
        "proxy",
        "checker_name",
        "result",
        "latency_ms",
        "exit_ip",
        "detail",
    ]
    list_filter = ["verdict"]

    @display(
        description="Verdict", label={"passed": "success", "failed": "danger", "inconclusive": "warning"}
    )
    def result(self, check: Check) -> str:
        return check.verdict


@admin.register(DailyStat)
class DailyStatAdmin(HistoryAdmin):
    menu = Menu(Section.POOL, "bar_chart", 50)
    list_display = fields = ["date", "proxy", "requests", "failures_by_kind", "p50_ms", "p95_ms", "tokens"]
    list_filter = ["date"]

    @display(description="Failures")
    def failures_by_kind(self, day: DailyStat) -> str:
        return ", ".join(f"{count:,} {kind}" for kind, count in sorted(day.failures.items())) or "none"
