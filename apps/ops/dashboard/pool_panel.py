from collections import Counter
from datetime import datetime

from django.db.models import Count, Q
from django.urls import reverse
from redis import RedisError

from apps.core.admin.links import list_url
from apps.ops.dashboard.parts import Bars, Chart, Figure, NextStep, Panel, Tone
from apps.proxies import pulse
from apps.proxies.models import Check, Lease, Protocol, Proxy, Source, Status

TONES: dict[str, Tone] = {"active": "good", "dead": "bad", "unchecked": "warning"}
ROWS = 5


def pool(now: datetime) -> Panel:
    by: dict[str, Counter] = {
        name: Counter() for name in ("status", "protocol", "country", "listed", "alive")
    }
    usable = broken = 0
    # One pass over what may be a million rows.
    groups = Proxy.objects.values_list("status", "protocol", "country", "source").annotate(
        count=Count("*"),
        usable=Count("pk", filter=Q(is_enabled=True, breaker_until=None)),
        broken=Count("pk", filter=Q(is_enabled=True, breaker_until__isnull=False)),
    )
    for status, protocol, country, source, count, usable_here, broken_here in groups:
        by["status"][status] += count
        by["listed"][source] += count
        if status == Status.ACTIVE:
            by["protocol"][protocol] += count
            by["country"][country] += count
            by["alive"][source] += count
            usable, broken = usable + usable_here, broken + broken_here

    def working(is_broken: bool) -> str:
        return list_url(
            Proxy, status__exact="active", is_enabled__exact=1, breaker_until__isempty=int(not is_broken)
        )

    leased = Lease.objects.filter(ended_at=None).count()
    start = NextStep(
        "Paste or upload a list of proxies, or switch on a public source. Each proxy is checked at once.",
        "Import proxies",
        reverse("admin:proxies_proxy_import_list"),
    )
    return Panel(
        "Proxy pool",
        "proxies.view_proxy",
        tiles=[
            Figure("Working", usable, working(False), "good" if usable else "bad", metric="proxies_working"),
            Figure(
                "Breaker open", broken, working(True), "warning" if broken else "", metric="breakers_open"
            ),
            Figure("Leased", leased, list_url(Lease, ended_at__isempty=1), metric="leases_live"),
            Figure("In all", by["status"].total(), list_url(Proxy)),
        ],
        charts=_charts(now),
        bars=[
            _statuses(by["status"]),
            _protocols(by["protocol"]),
            _countries(by["country"]),
            _sources(by["alive"], by["listed"]),
        ],
        next_step=None if by["status"] else start,
        is_wide=True,
    )


def _statuses(counts: Counter[str]) -> Bars:
    return Bars(
        "By status",
        [
            Figure(
                status.capitalize(),
                counts[status],
                list_url(Proxy, status__exact=status),
                TONES.get(status, "quiet"),
                metric="proxies",
                labels={"status": status},
            )
            for status in Status.values
        ],
    )


def _active(**filters: object) -> str:
    return list_url(Proxy, status__exact="active", **filters)


def _protocols(counts: Counter[str]) -> Bars:
    figures = [Figure(name.upper(), counts[name], _active(protocol__exact=name)) for name in Protocol.values]
    return Bars("Active, by protocol", figures)


def _countries(counts: Counter[str]) -> Bars:
    known = [(code, count) for code, count in counts.most_common() if code][:ROWS]
    return Bars("Active, by country", [Figure(code, count, _active(country=code)) for code, count in known])


def _sources(alive: Counter, listed: Counter) -> Bars:
    sources = Source.objects.in_bulk(filter(None, listed))
    best = sorted(sources.values(), key=lambda source: -alive[source.pk])[:ROWS]
    return Bars(
        "Active, by source",
        [
            Figure(str(it), alive[it.pk], _active(source__id__exact=it.pk), note=f"of {listed[it.pk]:,}")
            for it in best
        ],
    )


def _charts(now: datetime) -> list[Chart]:
    try:
        periods = pulse.recent(now, most=96)
    except RedisError:
        periods = []
    if not periods:
        return []
    labels = [f"{period.start:%H:%M}" for period in periods]
    rates = [
        round(100 * it.worked / (it.worked + it.failed), 1) if it.worked or it.failed else None
        for it in periods
    ]
    latencies = [it.latency_ms and round(it.latency_ms, 1) for it in periods]
    return [
        Chart(
            "Success rate of checks and traffic",
            list_url(Check, verdict__exact="failed"),
            "line",
            labels,
            rates,
            "%",
        ),
        Chart("Mean latency", list_url(Check, verdict__exact="passed"), "line", labels, latencies, "ms"),
    ]
