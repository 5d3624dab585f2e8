"""What staff do to proxies."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import transaction
from django.db.models import F, Func, JSONField, TextField, Value
from django.db.models.functions import Cast

from apps.core.scheduling import nudge
from apps.proxies.models import Proxy, ProxyQuerySet, Status

# Checks are taken oldest first, so this goes ahead of any backlog.
FRONT_OF_THE_QUEUE = datetime(2000, 1, 1, tzinfo=UTC)
CONNECTION_FIELDS = {"host", "port", "protocol", "username", "password", "use_tls"}


def wake_checker() -> None:
    nudge("proxies.check_due")


def first_status(host: str) -> Status:
    return Status.UNCHECKED if settings.OUTBOUND_POLICY.allows_text(host) else Status.OUTSIDE


def check_now(proxies: ProxyQuerySet) -> int:
    """A check under way is withdrawn, so the next verdict comes from one that began after this call."""
    count = proxies.filter(is_enabled=True).change(next_check_at=FRONT_OF_THE_QUEUE, claimed_until=None)
    wake_checker()
    return count


def enable(proxies: ProxyQuerySet) -> int:
    """Also a fresh start: the breaker closes, runs of failures are forgotten, and a check follows."""
    count = proxies.change(
        is_enabled=True,
        breaker_until=None,
        recent_failures=[],
        consecutive_failures=0,
        checks_failed_in_a_row=0,
        next_check_at=FRONT_OF_THE_QUEUE,
        claimed_until=None,
    )
    wake_checker()
    return count


def disable(proxies: ProxyQuerySet) -> int:
    return proxies.change(is_enabled=False)


def tag(proxies: ProxyQuerySet, *, add: Mapping[str, str], remove: Iterable[str] = ()) -> int:
    keys = Cast(Value(list(remove)), ArrayField(TextField()))
    kept = Func(F("tags"), keys, arg_joiner=" - ", template="(%(expressions)s)", output_field=JSONField())
    return proxies.change(tags=Func(kept, Value(dict(add), JSONField()), function="jsonb_concat"))


@transaction.atomic
def save(proxy: Proxy, changed: Iterable[str]) -> None:
    """Store a new or edited proxy. Only `changed` is written, since checks write the rest meanwhile."""
    fields = set(changed)
    if is_new_route := proxy._state.adding or bool(fields & CONNECTION_FIELDS):
        proxy.status = first_status(proxy.host)
        fields.add("status")
    proxy.save(update_fields=None if proxy._state.adding else fields)
    if proxy.is_enabled and (is_new_route or "is_enabled" in fields):
        enable(Proxy.objects.filter(pk=proxy.pk))
