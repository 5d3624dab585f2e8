"""Which proxies a domain may use, and storing what their use has taught."""

import dataclasses
from collections.abc import Mapping, Sequence
from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone

from apps.core.db import update_rows
from apps.core.outbound.handshakes import Upstream
from apps.crawling.fetching.rotation import Candidate, Standing, Use
from apps.crawling.models import Domain, DomainProxy, Egress
from apps.crawling.models.domain import DEFAULT_PRIORITY
from apps.proxies import health
from apps.proxies.models import Proxy, ProxyQuerySet

# Of the pool, the least recently used. Use sends a proxy to the back, so the whole pool comes round.
POOL_SAMPLE = 100
STANDING = [field.name for field in dataclasses.fields(Standing)]
UPSTREAM = [field.name for field in dataclasses.fields(Upstream)]


def cooldown() -> timedelta:
    return timedelta(seconds=settings.CRAWL_PROXY_COOLDOWN)


def usable(domain: Domain) -> ProxyQuerySet:
    if domain.egress == Egress.DIRECT:
        return Proxy.objects.none()
    benched = domain.proxy_links.filter(Q(is_enabled=False) | Q(disabled_until__gt=timezone.now()))
    proxies = Proxy.objects.usable().exclude(pk__in=benched.values("proxy"))
    if domain.egress == Egress.ASSIGNED:
        proxies = proxies.filter(pk__in=domain.proxy_links.filter(is_assigned=True).values("proxy"))
    if domain.origin.startswith("https:"):
        proxies = proxies.exclude(supports_tls=False)
    return proxies.filter(country=domain.proxy_country) if domain.proxy_country else proxies


def candidates(domain: Domain) -> list[Candidate]:
    proxies = usable(domain).order_by(F("last_used_at").asc(nulls_first=True))
    rows = proxies.values_list("pk", "max_requests_per_hour", *UPSTREAM)
    found = list(rows[:POOL_SAMPLE] if domain.egress == Egress.POOL else rows)
    links = domain.proxy_links.filter(proxy__in=[row[0] for row in found])
    known = {row[0]: row[1:] for row in links.values_list("proxy", "priority", *STANDING)}
    offered = []
    for proxy_id, limit, *upstream in found:
        priority, *standing = known.get(proxy_id, [DEFAULT_PRIORITY])
        offered.append(Candidate(proxy_id, Upstream(*upstream), priority, limit, Standing(*standing)))
    return offered


def explain_shortage(domain: Domain, *, is_over_quota: bool) -> str:
    if is_over_quota:
        return "Every usable proxy has reached its max_requests_per_hour."
    where = f" in {domain.proxy_country}" if domain.proxy_country else ""
    if domain.egress == Egress.POOL:
        return f"The pool has no usable proxy{where} for this domain."
    if not domain.proxy_links.filter(is_assigned=True).exists():
        return "No proxy is assigned to this domain."
    return f"No assigned proxy{where} is usable: each is unchecked, down, leased or disabled."


@transaction.atomic
def record(uses: Mapping[int, Sequence[Use]]) -> None:
    """Takes each domain's uses by its id. A domain or proxy that was deleted meanwhile is passed over."""
    proxy_ids = health.record(use.outcome for some in uses.values() for use in some).keys()
    for domain_id in Domain.objects.filter(pk__in=uses).values_list("pk", flat=True):
        learned = [use for use in uses[domain_id] if use.outcome.proxy_id in proxy_ids]
        used = {use.outcome.proxy_id for use in learned}
        links = DomainProxy.objects.filter(domain=domain_id, proxy__in=used)
        rows = links.select_for_update(no_key=True).order_by("pk").values_list("proxy", "pk", *STANDING)
        if missing := used - {row[0] for row in rows}:
            new = [DomainProxy(domain_id=domain_id, proxy_id=proxy_id) for proxy_id in missing]
            DomainProxy.objects.bulk_create(new, ignore_conflicts=True)
            rows = rows.all()
        standings = {proxy_id: (pk, Standing(*values)) for proxy_id, pk, *values in rows}
        rest = cooldown()
        for use in learned:
            standings[use.outcome.proxy_id][1].learn(use, rest)
        update_rows(
            DomainProxy,
            [{"id": pk} | {name: getattr(it, name) for name in STANDING} for pk, it in standings.values()],
        )
