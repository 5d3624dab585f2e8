"""Which proxy an account keeps.

A lease is exclusive, and would push the account off its proxy. So a proxy stops being leasable as an account
takes it. It stays so afterwards: staff may have come to rely on that to keep its credentials from customers.
"""

from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from django.conf import settings
from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from apps.core.db import lock_until_commit
from apps.providers.models import Egress, ProviderAccount, ProxyChange
from apps.providers.wire.credentials import may_cross
from apps.proxies.models import Proxy

CANDIDATES = 50
AVOID_FOR = timedelta(hours=1)
MAY_BE_LOOPBACK = Q(host__startswith="127.") | Q(host="::1") | Q(host__endswith="localhost")

FROM_POOL = Q(egress=Egress.POOL)
MAY_MOVE = Q(max_failures__isnull=False)
NEEDS_PROXY = (
    (Q(proxy=None) & (FROM_POOL | MAY_MOVE))
    | Q(proxy_failures__gte=F("max_failures"))
    | (FROM_POOL & Q(proxy__checks_failed_in_a_row__gte=F("max_failures")))
    | (FROM_POOL & MAY_MOVE & (Q(proxy__is_enabled=False) | Q(proxy__is_leased=True)))
)


@dataclass(slots=True)
class Run:
    """How one account has fared on one proxy since the last batch."""

    has_worked: bool = False
    failures_since: int = 0


def count_failures(runs: dict[tuple[UUID, UUID], Run]) -> None:
    """By account and proxy, so that news of a proxy which the account has left changes nothing."""
    for (account_id, proxy_id), run in runs.items():
        total = run.failures_since if run.has_worked else F("proxy_failures") + run.failures_since
        account = ProviderAccount.objects.filter(pk=account_id, proxy_id=proxy_id)
        account.exclude(proxy_failures=total).update(proxy_failures=total)


def waiting() -> QuerySet[ProviderAccount]:
    """The accounts that should get a proxy, or another one."""
    in_use = ProviderAccount.objects.filter(is_active=True, provider__is_active=True)
    return in_use.exclude(egress=Egress.DIRECT).filter(NEEDS_PROXY)


def review() -> None:
    if waiting().exists() and Proxy.objects.usable().exists():
        with transaction.atomic():
            for account in _locked(waiting()):
                _move(account, _reason(account))


@transaction.atomic
def reassign(accounts: QuerySet[ProviderAccount]) -> int:
    """Returns for how many there was another proxy."""
    return sum(
        _move(account, "Staff asked for it") for account in _locked(accounts.exclude(egress=Egress.DIRECT))
    )


def keep_from_leases(proxy: Proxy) -> None:
    """For a proxy that staff chose. A lease that is under way runs to its end."""
    Proxy.objects.filter(pk=proxy.pk, is_leasable=True).change(is_leasable=False)


def note_change(account: ProviderAccount, old: Proxy | None, reason: str) -> None:
    account.proxy_changes.create(old_proxy=str(old or ""), new_proxy=str(account.proxy or ""), reason=reason)


def _locked(accounts: QuerySet[ProviderAccount]) -> QuerySet[ProviderAccount]:
    # One at a time over all processes, or two could each fill a proxy's last place.
    lock_until_commit("assign proxies to provider accounts")
    return (
        accounts.select_related("provider", "proxy")
        .select_for_update(no_key=True, of=["self"])
        .order_by("pk")
    )


def _reason(account: ProviderAccount) -> str:
    if account.proxy is None:
        return "It had no proxy"
    if account.max_failures and account.proxy_failures >= account.max_failures:
        return f"Failures in a row: {account.proxy_failures}"
    if account.proxy.is_leased:
        return "The proxy was leased"
    return "The proxy failed its checks" if account.proxy.is_enabled else "The proxy was disabled"


def _move(account: ProviderAccount, reason: str) -> bool:
    """With none to move to, it stays where it is: that proxy may yet recover."""
    if (chosen := next(filter(_take, _candidates(account)), None)) is None:
        return False
    old, account.proxy, account.egress, account.proxy_failures = account.proxy, chosen, Egress.POOL, 0
    account.save(update_fields=["proxy", "egress", "proxy_failures"])
    note_change(account, old, reason)
    return True


def _take(proxy: Proxy) -> bool:
    """False if a lease got there first. It waits for no lock, being outside the proxies' lock order."""
    if not proxy.is_leasable:
        return True
    free = Proxy.objects.usable().filter(pk=proxy.pk).select_for_update(no_key=True, skip_locked=True)
    return bool(Proxy.objects.filter(pk__in=free.values("pk")).update(is_leasable=False))


def _candidates(account: ProviderAccount) -> list[Proxy]:
    """The best first."""
    try:
        targets = account.targets()
    except ValueError:
        return []  # Its provider's kind of sign-in has changed, and it awaits new credentials.
    fitting = (
        Proxy.objects.usable().defer("password").order_by("consecutive_failures", "is_leasable", "-score")
    )
    if any(target.tls for target in targets):
        fitting = fitting.exclude(supports_tls=False)
    if not all(target.tls for target in targets):
        fitting = fitting.filter(MAY_BE_LOOPBACK)

    tenants: dict[UUID, list[str]] = {}
    for proxy_id, provider_id in ProviderAccount.objects.exclude(proxy=None).values_list("proxy", "provider"):
        tenants.setdefault(proxy_id, []).append(provider_id)
    with_room = [pk for pk, held in tenants.items() if len(held) < settings.GATEWAY_ACCOUNTS_PER_PROXY]
    candidates = [
        proxy
        for proxy in [*fitting.exclude(pk__in=tenants)[:CANDIDATES], *fitting.filter(pk__in=with_room)]
        if proxy.pk != account.proxy_id and all(may_cross(target, proxy.host) for target in targets)
    ]
    lately = ProxyChange.objects.filter(account=account, created_at__gte=timezone.now() - AVOID_FOR)
    left = set(lately.values_list("old_proxy", flat=True))

    def drawbacks(proxy: Proxy) -> tuple[bool, int, int, bool, float]:
        held = tenants.get(proxy.pk, [])
        is_doubtful = str(proxy) in left or proxy.consecutive_failures > 0
        return is_doubtful, held.count(account.provider_id), len(held), proxy.is_leasable, -proxy.score

    return sorted(candidates, key=drawbacks)
