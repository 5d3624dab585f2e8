"""Storing what checks found, and deciding when each proxy is checked next."""

import random
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from django.conf import settings
from django.db import transaction

from apps.core.db import copy_rows, update_rows
from apps.core.outbound.handshakes import Upstream
from apps.proxies import health, refunds
from apps.proxies.checking.pipeline import Findings
from apps.proxies.geography import country_of
from apps.proxies.models import Check, Proxy, Status, Verdict
from apps.proxies.scoring import Outcome, Witness

FIRST_RETRY = timedelta(minutes=1)
LONGEST_RETRY = timedelta(days=1)
RETRY_INCONCLUSIVE = timedelta(seconds=30)
# Nothing is dialled for these. Looking again notices a change of OUTGATE_OUTBOUND_NETWORKS.
RETRY_OUTSIDE = timedelta(hours=1)

COLUMNS = [
    "id",
    "status",
    "country",
    "anonymity",
    "exit_ip",
    "supports_tls",
    "last_verdict",
    "last_error",
    "checks_passed",
    "checks_failed",
    "checks_failed_in_a_row",
    "last_checked_at",
    "next_check_at",
    "claimed_until",
]
LOG_COLUMNS = [
    "proxy_id",
    "stage",
    "checker_name",
    "verdict",
    "latency_ms",
    "exit_ip",
    "detail",
    "created_at",
]


@dataclass(frozen=True, slots=True)
class Claim:
    proxy_id: UUID
    proxy: Upstream
    until: datetime


@transaction.atomic
def store(results: list[tuple[Claim, Findings]]) -> Counter[str]:
    """A result is dropped if its claim was withdrawn, or ran out and was taken by another."""
    by_claim = {(claim.proxy_id, claim.until): findings for claim, findings in results}
    proxies = Proxy.objects.filter(pk__any=[claim.proxy_id for claim, _ in results]).only(*COLUMNS).locked()
    checked = [
        (proxy, findings)
        for proxy in proxies
        if proxy.claimed_until and (findings := by_claim.get((proxy.pk, proxy.claimed_until)))
    ]
    log = [row for proxy, findings in checked for row in _log_rows(proxy, findings)]
    conclusive = {
        proxy.pk: (proxy, findings) for proxy, findings in checked if findings.verdict != Verdict.INCONCLUSIVE
    }
    health.record(
        (_outcome(proxy, findings) for proxy, findings in conclusive.values()),
        along=lambda proxy_id, learned: _apply(*conclusive[proxy_id], learned.breaker_until),
    )
    update_rows(Proxy, [_apply(proxy, findings) for proxy, findings in checked if proxy.pk not in conclusive])
    copy_rows(Check._meta.db_table, LOG_COLUMNS, log)
    refunds.settle({pk: findings.verdict == Verdict.FAILED for pk, (_, findings) in conclusive.items()})
    return Counter("outside" if findings.is_outside else findings.verdict for _, findings in checked)


def _outcome(proxy: Proxy, findings: Findings) -> Outcome:
    if findings.verdict == Verdict.PASSED:
        return Outcome(proxy.pk, latency_ms=findings.latency_ms, witness=Witness.CHECK, at=findings.at)
    return Outcome(proxy.pk, findings.last.failure, witness=Witness.CHECK, at=findings.at)


def _log_rows(proxy: Proxy, findings: Findings) -> Iterator[tuple[Any, ...]]:
    if findings.last.elapsed_ms is None and proxy.last_error == findings.last.explanation:
        return  # Nothing was tried, for the same reason as last time.
    for attempt in findings.attempts:
        exit_ip = findings.exit_ip if attempt.name == "judge" else None
        facts = (attempt.stage, attempt.name, attempt.verdict, attempt.elapsed_ms, exit_ip)
        yield proxy.pk, *facts, attempt.explanation, findings.at


def _apply(proxy: Proxy, findings: Findings, breaker_until: datetime | None = None) -> dict[str, Any]:
    """Returns the row to write."""
    proxy.claimed_until = None
    proxy.last_checked_at = findings.at
    proxy.last_verdict = findings.verdict
    proxy.last_error = findings.last.explanation if findings.last.failure else ""
    if findings.verdict == Verdict.PASSED:
        _pass(proxy, findings)
        routine = findings.at + _spread(timedelta(seconds=settings.CHECK_INTERVAL))
        proxy.next_check_at = min(routine, breaker_until or routine)
    elif findings.verdict == Verdict.FAILED:
        _fail(proxy, findings)
    elif findings.is_outside:
        proxy.status, proxy.next_check_at = Status.OUTSIDE, findings.at + RETRY_OUTSIDE
    else:
        proxy.next_check_at = findings.at + RETRY_INCONCLUSIVE
    return {name: getattr(proxy, name) for name in COLUMNS}


def _pass(proxy: Proxy, findings: Findings) -> None:
    proxy.status = Status.ACTIVE
    proxy.checks_passed += 1
    proxy.checks_failed_in_a_row = 0
    proxy.exit_ip, proxy.anonymity = findings.exit_ip, findings.anonymity
    proxy.country = (findings.exit_ip and country_of(findings.exit_ip)) or proxy.country
    if findings.supports_tls is not None and findings.last.verdict != Verdict.INCONCLUSIVE:
        proxy.supports_tls = findings.supports_tls


def _fail(proxy: Proxy, findings: Findings) -> None:
    proxy.checks_failed += 1
    proxy.checks_failed_in_a_row += 1
    if proxy.checks_failed_in_a_row >= settings.RETIRE_AFTER_CHECKS:
        proxy.status, proxy.next_check_at = Status.RETIRED, None
    else:
        wait = min(FIRST_RETRY * 2 ** min(proxy.checks_failed_in_a_row - 1, 20), LONGEST_RETRY)
        proxy.status, proxy.next_check_at = Status.DEAD, findings.at + _spread(wait)


def _spread(wait: timedelta) -> timedelta:
    """Keeps the proxies of one import from falling due together for ever."""
    return wait * random.uniform(0.9, 1.1)
