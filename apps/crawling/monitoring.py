"""How a domain's proxies fare, how many its crawl rate needs, and the two alerts about them."""

import math
from dataclasses import dataclass

from django.conf import settings
from django.db.models import Avg, Count, Q, Sum
from django.urls import reverse

from apps.core import alerts
from apps.crawling.fetching.rotation import FAILURES_TO_DISABLE
from apps.crawling.models import Domain, Egress, Status
from apps.crawling.running import routes

FEW_PROXIES, HIGH_FAILURE_RATE = "domain_low_on_proxies", "domain_failure_rate"
ENOUGH_PROXIES = 3
MAX_FAILURE_PERCENT = 10
# One failure among the first few requests is no rate.
ENOUGH_REQUESTS = 10
SPARE_PERCENT = 20


@dataclass(frozen=True, slots=True)
class ProxyHealth:
    total_proxies: int
    active_proxies: int
    failing_proxies: int
    avg_response_time_ms: float | None
    total_success: int
    total_failures: int
    failure_rate_percent: float | None
    alerts: dict[str, str]


@dataclass(frozen=True, slots=True)
class Demand:
    urls_per_hour: float
    required_proxies: int


def proxy_health(domain: Domain) -> ProxyHealth:
    links = domain.proxy_links.all()
    totals = (links.filter(is_assigned=True) if domain.egress == Egress.ASSIGNED else links).aggregate(
        total_proxies=Count("pk"),
        failing_proxies=Count("pk", filter=Q(consecutive_failures__gte=FAILURES_TO_DISABLE)),
        latency=Avg("avg_response_time_ms"),
        total_success=Sum("success_count", default=0),
        total_failures=Sum("failure_count", default=0),
    )
    active = routes.usable(domain).count()
    requests = totals["total_success"] + totals["total_failures"]
    rate = round(100 * totals["total_failures"] / requests, 2) if requests else None
    found = {}
    if domain.is_active and domain.egress != Egress.DIRECT:
        if active < ENOUGH_PROXIES:
            found[FEW_PROXIES] = f"{domain} has fewer than {ENOUGH_PROXIES} active proxies: {active}."
        if requests >= ENOUGH_REQUESTS and (rate or 0) > MAX_FAILURE_PERCENT:
            found[HIGH_FAILURE_RATE] = (
                f"{domain} has a high failure rate: {rate:g}% of its proxies' requests."
            )
    latency = totals.pop("latency")
    return ProxyHealth(
        active_proxies=active, avg_response_time_ms=latency, failure_rate_percent=rate, alerts=found, **totals
    )


def demand(domain: Domain) -> Demand:
    recurring = domain.tasks.filter(is_latest=True, is_recurring=True)
    recurring = recurring.exclude(status__in=[Status.PAUSED, Status.CANCELLED])
    by_frequency = recurring.values_list("crawl_frequency").annotate(urls=Count("pk"))
    rate = sum(3600 * urls / frequency.total_seconds() for frequency, urls in by_frequency)
    needed = rate * (100 + SPARE_PERCENT) / 100 / settings.CRAWL_PAGES_PER_PROXY_HOUR
    return Demand(round(rate, 2), math.ceil(round(needed, 6)))


def raise_alerts() -> None:
    still_open: dict[str, list[object]] = {FEW_PROXIES: [], HIGH_FAILURE_RATE: []}
    for domain in Domain.objects.filter(is_active=True).exclude(egress=Egress.DIRECT):
        for kind, message in proxy_health(domain).alerts.items():
            alerts.report(
                kind, domain, message, link=reverse("admin:crawling_domain_change", args=[domain.pk])
            )
            still_open[kind].append(domain)
    for kind, domains in still_open.items():
        alerts.resolve_others(kind, domains)
