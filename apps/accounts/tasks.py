import logging

from django.core.management import call_command

from apps.accounts import credits, holds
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
    """Delete expired login sessions."""
    call_command("clearsessions")


@periodic("accounts.return_abandoned_holds", seconds=10)
def return_abandoned_holds() -> None:
    """Give back the credits that a relay process held when it died."""
    holds.sweep()
