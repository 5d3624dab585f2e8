"""What customers say about the proxies they leased.

Their word nudges a score, but only our own check can open a breaker or call a proxy dead.
"""

from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.utils import timezone

from apps.core.outbound.failures import Failure
from apps.proxies import health, leases, pool
from apps.proxies.models import Lease, Proxy, Refund, Report
from apps.proxies.scoring import Outcome, Witness

FAILURES = {Report.OK: None, Report.FAILED: Failure.REPORTED, Report.BANNED: Failure.BANNED}
# A report counts only if it is worse than the lease's last, so repeating one has no effect.
SEVERITY = ["", Report.OK, Report.BANNED, Report.FAILED]


@transaction.atomic
def report(lease: Lease, outcome: str, *, domain: str = "", latency_ms: float | None = None) -> Lease:
    lease = leases.lock(lease)
    if lease.proxy_id is None or SEVERITY.index(outcome) <= SEVERITY.index(lease.report):
        return lease
    failed = outcome == Report.FAILED
    is_prompt = timezone.now() - lease.acquired_at <= timedelta(seconds=settings.LEASE_REFUND_SECONDS)
    if failed and is_prompt and not lease.report and lease.price:
        lease.refund = Refund.PENDING
    lease.report, lease.reported_domain = outcome, domain
    lease.save(update_fields=["report", "reported_domain", "refund"])

    failure = FAILURES[Report(outcome)]
    health.record([Outcome(lease.proxy_id, failure, latency_ms, Witness.CUSTOMER, at_fault=failed)])
    if failed:
        pool.check_now(Proxy.objects.filter(pk=lease.proxy_id))
    return lease
