"""The database's side of an OAuth refresh.

The claim is a column, not a Redis lock: two refreshes at once can cost the account its refresh token.
"""

from datetime import timedelta
from uuid import UUID

from django.db import transaction
from django.utils import timezone

from apps.core.errors import Unavailable
from apps.providers.models import ProviderAccount
from apps.providers.wire.credentials import OAuthClient

CLAIM = timedelta(seconds=45)


def claim(account_id: UUID, revision: int) -> OAuthClient | None:
    """The client with its newest refresh token, or None while someone else is refreshing."""
    now, account = timezone.now(), ProviderAccount.objects.filter(pk=account_id, revision=revision)
    is_ours = account.exclude(refresh_claimed_until__gt=now).update(refresh_claimed_until=now + CLAIM)
    if (stored := account.first()) is None:
        raise Unavailable("The account has just been changed.", retry_after=1)
    return OAuthClient.parse(stored.auth_data) if is_ours else None


def release(account_id: UUID) -> None:
    ProviderAccount.objects.filter(pk=account_id).update(refresh_claimed_until=None)


@transaction.atomic
def rotate(account_id: UUID, used: str, rotated: str) -> None:
    """Keep the next refresh token, unless staff have entered another meanwhile."""
    account = ProviderAccount.objects.select_for_update(no_key=True).filter(pk=account_id).first()
    if account and account.auth_data.get("refresh_token") == used:
        account.auth_data |= {"refresh_token": rotated}
        account.save(update_fields=["credentials"])
