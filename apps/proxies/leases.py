"""Lending a proxy to one user at a time. Locks are always taken in the order proxy, lease, wallet."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from datetime import timedelta
from uuid import UUID

from django.conf import settings
from django.db import connection, transaction
from django.db.models import QuerySet, Value
from django.db.models.functions import Least
from django.utils import timezone

from apps.accounts import credits
from apps.accounts.models import TxType, User
from apps.core.db import lock_until_commit
from apps.core.errors import BadInput, Conflict, Unavailable
from apps.proxies import selection
from apps.proxies.models import Lease, Proxy
from apps.proxies.selection import Wanted

RETRY_AFTER = 5

END_EXPIRED = """
WITH locked AS (
    SELECT id FROM proxies_proxy
    WHERE id = ANY(ARRAY(SELECT proxy_id FROM proxies_lease WHERE ended_at IS NULL AND expires_at <= %(now)s))
    ORDER BY id FOR NO KEY UPDATE
), ended AS (
    UPDATE proxies_lease SET ended_at = expires_at
    WHERE proxy_id = ANY(ARRAY(SELECT id FROM locked)) AND ended_at IS NULL AND expires_at <= %(now)s
    RETURNING proxy_id
)
UPDATE proxies_proxy SET is_leased = false WHERE id = ANY(ARRAY(SELECT proxy_id FROM ended))
"""


class KeyReused(BadInput):
    code = "idempotency_key_reused"
    status = 422


def acquire(
    user: User, wanted: Wanted, *, ttl_seconds: int | None = None, idempotency_key: str = ""
) -> Lease:
    """Charge the user and lend a proxy, or do neither."""
    end_expired()
    digest = _digest(wanted, ttl_seconds) if idempotency_key else ""
    price = settings.LEASE_PRICE
    with transaction.atomic():
        if idempotency_key and (earlier := _earlier(user, idempotency_key, digest)):
            return earlier
        now = timezone.now()
        if (proxy := selection.take(wanted, now)) is None:
            if credits.balance_of(user.pk).available < price:
                raise credits.InsufficientCredits(price)
            raise Unavailable("No free proxy fits.", code="no_proxy_available", retry_after=RETRY_AFTER)
        lease = Lease.objects.create(
            user=user,
            proxy=proxy,
            price=price,
            acquired_at=now,
            expires_at=now + timedelta(seconds=ttl_seconds or settings.LEASE_SECONDS),
            idempotency_key=idempotency_key,
            request_digest=digest,
        )
        # Last, because all of a user's requests queue for the wallet until the commit.
        credits.post(user.pk, -price, TxType.ACQUIRE, description=f"Lease of {proxy}", reference_id=lease.pk)
    return lease


def _digest(wanted: Wanted, ttl_seconds: int | None) -> str:
    """Of what was asked for only, so that it stays the same when a release adds a filter."""
    asked = {name: value for name, value in asdict(wanted).items() if value}
    return hashlib.sha256(json.dumps([asked, ttl_seconds], sort_keys=True).encode()).hexdigest()


def _earlier(user: User, key: str, digest: str) -> Lease | None:
    lock_until_commit(f"lease {user.pk} {key}")
    lease = Lease.objects.select_related("proxy").filter(user=user, idempotency_key=key).first()
    if lease and lease.request_digest != digest:
        raise KeyReused("This Idempotency-Key was used for a different request.")
    return lease


def lock(lease: Lease) -> Lease:
    """The lease as it is now, locked with its proxy until the transaction ends."""
    _lock_proxies([lease.proxy_id] if lease.proxy_id else [])
    return Lease.objects.select_for_update(no_key=True).get(pk=lease.pk)


def _lock_proxies(ids: Iterable[UUID]) -> None:
    list(Proxy.objects.filter(pk__in=ids).locked().values_list("pk"))


@transaction.atomic
def renew(lease: Lease, ttl_seconds: int | None = None) -> Lease:
    """Free of charge, up to `OUTGATE_LEASE_MAX_SECONDS` from the start. It never shortens a lease."""
    lease = lock(lease)
    if lease.status != "active":
        raise Conflict(f"This lease is {lease.status}. Acquire a new one.", code="lease_ended")
    wanted = timezone.now() + timedelta(seconds=ttl_seconds or settings.LEASE_SECONDS)
    latest = lease.acquired_at + timedelta(seconds=settings.LEASE_MAX_SECONDS)
    lease.expires_at = max(lease.expires_at, min(wanted, latest))
    lease.save(update_fields=["expires_at"])
    return lease


@transaction.atomic
def release(leases: QuerySet[Lease]) -> int:
    """Ending one that has ended already does nothing."""
    live = Lease.objects.filter(
        pk__in=list(leases.filter(ended_at=None).values_list("pk", flat=True)), ended_at=None
    )
    _lock_proxies(live.values_list("proxy_id", flat=True))
    # Read again under the locks: a proxy whose lease ended meanwhile may be someone else's by now.
    Proxy.objects.filter(pk__in=live.values("proxy_id")).update(is_leased=False)
    return live.update(ended_at=Least("expires_at", Value(timezone.now())))


def end_expired() -> None:
    with connection.cursor() as cursor:
        cursor.execute(END_EXPIRED, {"now": timezone.now()})
