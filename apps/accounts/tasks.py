import logging

from django.conf import settings
from django.core.management import call_command

from apps.accounts import credits, holds, logins, organizations
from apps.accounts.billing import events
from apps.core.scheduling import periodic

logger = logging.getLogger(__name__)


@periodic("accounts.reconcile_balances", hours=1)
def reconcile_balances() -> None:
    """Compare every stored balance with its ledger, and log each difference."""
    for found in credits.mismatches():
        logger.error(
            "User %s has a balance of %s but a ledger of %s", found.user_id, found.balance, found.ledger
        )


@periodic("accounts.clear_sessions", days=1)
def clear_sessions() -> None:
    """Delete expired sessions, API logins and invitations."""
    call_command("clearsessions")
    logins.prune()
    organizations.prune()


@periodic("accounts.catch_up_with_stripe", hours=1)
def catch_up_with_stripe() -> None:
    """Ask Stripe about open checkouts and ended periods, in case a webhook was lost."""
    if settings.BILLING_ENABLED:
        events.catch_up()


@periodic("accounts.return_abandoned_holds", seconds=10)
def return_abandoned_holds() -> None:
    """Give back the credits that a relay process held when it died."""
    holds.sweep()
