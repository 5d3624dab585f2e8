import time
from typing import Any

from django.core.management.base import CommandParser
from django.db.models import Count
from django.utils import timezone

from apps.core import commands
from apps.proxies import check_runs
from apps.proxies.models import JudgeStatus, Proxy, Status, Verdict


class Command(commands.Command):
    help = "Check the proxies that are due, and wait until each has a verdict."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--all", action="store_true", help="every enabled proxy, retired ones too")

    def handle(self, *args: Any, **options: Any) -> str:
        started = timezone.now()
        if options["all"]:
            not_due = Proxy.objects.filter(is_enabled=True).exclude(next_check_at__lte=started)
            not_due.change(next_check_at=started)
        due = check_runs.due(started)
        with self.progress("Checking", due.count()) as advance:
            # A running worker takes its share, so go on until its claims are settled or have run out.
            while due.exists():
                if not check_runs.CheckRun(due_by=started, on_stored=advance).run():
                    time.sleep(0.2)

        for judge in JudgeStatus.objects.filter(checked_at__gte=started).exclude(error=""):
            self.say(f"The judge {judge} is down. {judge.error}")
        checked = Proxy.objects.filter(last_checked_at__gte=started)
        tried = checked.exclude(status=Status.OUTSIDE)
        counts = dict(tried.values_list("last_verdict").annotate(Count("pk")))
        parts = [f"{counts.get(verdict, 0):,} {verdict}" for verdict in Verdict.values]
        if outside := checked.filter(status=Status.OUTSIDE).count():
            parts.append(f"{outside:,} outside OUTGATE_OUTBOUND_NETWORKS")
        seconds = (timezone.now() - started).total_seconds()
        return f"Checked {sum(counts.values()) + outside:,} in {seconds:.1f} s: {', '.join(parts)}."
