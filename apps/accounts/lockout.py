from typing import Any

from django.http import HttpRequest

from apps.accounts.models import User


def attempted_email(request: HttpRequest, credentials: dict[str, Any] | None) -> str:
    """What guesses are counted against, so that changing the letter case buys no more of them."""
    given = credentials or request.POST
    return User.objects.normalize_email(given.get("username") or given.get("email"))[:255]
