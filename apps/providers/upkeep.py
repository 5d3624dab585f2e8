"""Changing providers and accounts: what staff do to them, and what the gateway does when one is refused."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any
from uuid import UUID

from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import F, QuerySet
from django.urls import reverse

from apps.core import alerts
from apps.providers import assignment
from apps.providers.models import Egress, Price, Provider, ProviderAccount

DISABLED = "provider_account_disabled"
WITHOUT_PROXY = "provider_account_without_proxy"


def check_account(account: ProviderAccount, changed: Collection[str]) -> None:
    """Settle an edited account's route, and raise unless it can work. `changed` is what staff touched."""
    if "proxy" in changed and "egress" not in changed and account.proxy and account.egress == Egress.POOL:
        account.egress = Egress.ASSIGNED
    if account.egress == Egress.DIRECT and account.proxy:
        if "proxy" in changed:
            raise ValidationError({"proxy": "An account that goes direct has no proxy."})
        account.proxy = None
    if account.egress == Egress.ASSIGNED and not account.proxy and {"egress", "proxy"} & set(changed):
        raise ValidationError({"proxy": "Choose the proxy, or let the pool assign one."})
    if account.is_active or "auth_data" in changed:
        account.check_fit()


def save_account(account: ProviderAccount, changed: Iterable[str]) -> None:
    """Store one that passed `check_account`. Only `changed` is written: relays write the rest meanwhile."""
    fields = {"credentials" if name == "auth_data" else name for name in changed}
    with transaction.atomic():
        if account.proxy and "proxy" in fields:
            assignment.keep_from_leases(account.proxy)
        stored = ProviderAccount.objects.select_for_update(no_key=True).filter(pk=account.pk).first()
        old_proxy = stored.proxy if stored else None
        if is_rerouted := bool(fields & {"egress", "proxy"}):
            account.proxy_failures = 0
            fields |= {"egress", "proxy", "proxy_failures"}
        account.save(update_fields=fields if stored else None)
        if is_rerouted and account.proxy != old_proxy:
            assignment.note_change(account, old_proxy, "Staff chose it")
        if stored and fields & {"credentials", "is_active"} and (account.is_active or stored.disabled_reason):
            # New credentials for an account that was refused are its cure.
            enable(ProviderAccount.objects.filter(pk=account.pk))
    assignment.review()
    account.refresh_from_db()


@transaction.atomic
def enable(accounts: QuerySet[ProviderAccount]) -> int:
    """Also a fresh start: cool-downs and cached tokens are void."""
    ids = list(accounts.values_list("pk", flat=True))
    for account_id in ids:
        alerts.resolve(DISABLED, account_id)
    chosen = ProviderAccount.objects.filter(pk__in=ids)
    return chosen.update(is_active=True, disabled_reason="", revision=F("revision") + 1)


def disable(accounts: QuerySet[ProviderAccount]) -> int:
    return accounts.update(is_active=False)


@transaction.atomic
def disable_refused(account_id: UUID, revision: int, reason: str) -> None:
    """A refusal of credentials that staff have replaced since changes nothing."""
    refused = ProviderAccount.objects.filter(pk=account_id, revision=revision)
    if refused.filter(is_active=True).update(is_active=False, disabled_reason=reason):
        _tell_staff(DISABLED, refused.get(), f"was disabled: {reason}")


def review_alerts() -> None:
    stuck = list(assignment.waiting())
    for account in stuck:
        _tell_staff(WITHOUT_PROXY, account, "needs a working proxy, and the pool has none that fits.")
    alerts.resolve_others(WITHOUT_PROXY, [account.pk for account in stuck])
    refused = ProviderAccount.objects.exclude(disabled_reason="")
    alerts.resolve_others(DISABLED, list(refused.values_list("pk", flat=True)))


def _tell_staff(kind: str, account: ProviderAccount, news: str) -> None:
    link = reverse("admin:providers_provideraccount_change", args=[account.pk])
    alerts.report(kind, account.pk, f"The account “{account}” {news}", link=link)


@transaction.atomic
def set_prices(provider: Provider, prices: Mapping[str, Mapping[str, Any]]) -> None:
    """Replace them all."""
    provider.prices.exclude(model__in=prices).delete()
    for model, rates in prices.items():
        Price(provider=provider, model=model).clean()
        provider.prices.update_or_create(model=model, defaults={"cached": None, "cache_write": None, **rates})
