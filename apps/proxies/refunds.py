from collections.abc import Mapping
from uuid import UUID

from apps.accounts import credits
from apps.accounts.models import TxType
from apps.proxies import leases
from apps.proxies.models import Lease, Refund


def settle(has_failed: Mapping[UUID, bool]) -> None:
    """Decide the refunds that waited for these proxies' checks. The caller holds the proxies' locks."""
    waiting = Lease.objects.filter(refund=Refund.PENDING)
    # Few leases wait, and a batch has hundreds of proxies, so ask which wait rather than send the batch.
    for lease in waiting.order_by("user_id"):
        if lease.proxy_id is None or lease.proxy_id not in has_failed:
            continue
        row = waiting.filter(pk=lease.pk)
        if not has_failed[lease.proxy_id]:
            row.update(refund=Refund.DECLINED)
            continue
        leases.release(row)
        row.update(refund=Refund.GRANTED)
        reason = "The proxy failed our check too"
        credits.post(lease.user_id, lease.price, TxType.REFUND, description=reason, reference_id=lease.pk)
