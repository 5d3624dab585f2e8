"""Subscription URLs, for resolvers that cannot send a header."""

import secrets
from urllib.parse import urlencode

from django.conf import settings
from django.db.models import QuerySet
from django.urls import reverse
from django.utils import timezone

from apps.accounts.keys import digest
from apps.accounts.models import User
from apps.blocklist.exports import FORMATS
from apps.blocklist.models import Subscriber


def issue(name: str, *, user: User) -> tuple[Subscriber, str]:
    """The new row, and its token, which cannot be had again."""
    token = "ogs_" + secrets.token_hex(24)
    return Subscriber.objects.create(name=name, token_hash=digest(token), created_by=user), token


def urls(token: str) -> dict[str, str]:
    # In the query and not the path, because Django logs the paths of failed requests.
    query = urlencode({"token": token})
    return {
        name: f"{settings.SITE_URL}{reverse('blocklist-export', args=[name])}?{query}" for name in FORMATS
    }


def revoke(selected: QuerySet[Subscriber]) -> int:
    return selected.filter(revoked_at=None).update(revoked_at=timezone.now())


def authenticate(token: str) -> Subscriber | None:
    found = Subscriber.objects.filter(token_hash=digest(token), revoked_at=None)
    return found.first() if found.update(last_used_at=timezone.now()) else None
