"""Moving credits. Every movement is one ledger entry, and the stored balance moves with it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from django.db import IntegrityError, connection
from django.db.models import OuterRef, Subquery, Sum
from django.db.models.functions import Coalesce

from apps.accounts.models import LedgerEntry, TxType, User, Wallet
from apps.core.errors import BadInput, Refusal

SMALLEST = Decimal("0.000001")
LARGEST_ADJUSTMENT = Decimal(10**9)

CREDIT_WALLET = """
INSERT INTO accounts_wallet (user_id, balance) VALUES (%(user)s, %(amount)s)
ON CONFLICT (user_id) DO UPDATE SET balance = accounts_wallet.balance + excluded.balance
RETURNING user_id
"""
DEBIT_WALLET = """
UPDATE accounts_wallet SET balance = balance + %(amount)s
WHERE user_id = %(user)s AND balance - held + %(amount)s >= 0
RETURNING user_id
"""
# One statement, so the wallet's row lock is held for as short a time as it can be.
POST_ENTRY = """
WITH moved AS ({move})
INSERT INTO accounts_ledgerentry (user_id, amount, tx_type, description, reference_id, created_by_id)
SELECT user_id, %(amount)s, %(type)s, %(description)s, %(reference)s, %(by)s FROM moved
"""

# For a statement that buys something in the same round trip, with the parameters user_id, price and tx_type.
# It tests CAN_PAY, has a CTE `bought (reference_id, description)` of one row or none, adds PAY_FOR_BOUGHT
# after it, and runs under `refusing_overdraft`, for the balance may fall between the test and the payment.
CAN_PAY = "%(price)s <= coalesce((SELECT balance - held FROM accounts_wallet WHERE user_id = %(user_id)s), 0)"
PAY_FOR_BOUGHT = """paid AS (
    UPDATE accounts_wallet SET balance = balance - %(price)s FROM bought
    WHERE user_id = %(user_id)s AND %(price)s > 0
    RETURNING user_id, reference_id, description
), entered AS (
    INSERT INTO accounts_ledgerentry (user_id, amount, tx_type, description, reference_id)
    SELECT user_id, -%(price)s, %(tx_type)s, description, reference_id FROM paid
)"""


class InsufficientCredits(Refusal):
    code = "insufficient_credits"
    status = 402

    def __init__(self, needed: Decimal) -> None:
        super().__init__(f"The balance does not cover {plain(needed)} credit{'' if needed == 1 else 's'}.")


@dataclass(frozen=True, slots=True)
class Balance:
    balance: Decimal = Decimal(0)
    held: Decimal = Decimal(0)

    @property
    def available(self) -> Decimal:
        return self.balance - self.held


@dataclass(frozen=True, slots=True)
class Mismatch:
    user_id: UUID
    balance: Decimal
    ledger: Decimal


def plain(amount: Decimal) -> str:
    """`12.5`, not `12.500000`."""
    return f"{amount.normalize():,f}"


def balance_of(user_id: UUID) -> Balance:
    return Balance(*Wallet.objects.filter(user_id=user_id).values_list("balance", "held").first() or ())


def post(
    user_id: UUID,
    amount: Decimal,
    tx_type: TxType,
    *,
    description: str = "",
    reference_id: UUID | None = None,
    by: User | None = None,
) -> None:
    """Add or take credits. Zero leaves no entry; an overdraft raises and changes nothing."""
    amount = amount.quantize(SMALLEST)
    if not amount:
        return
    with connection.cursor() as cursor:
        cursor.execute(
            POST_ENTRY.format(move=CREDIT_WALLET if amount > 0 else DEBIT_WALLET),
            {
                "user": user_id,
                "amount": amount,
                "type": tx_type.value,
                "description": description,
                "reference": reference_id,
                "by": by.pk if by else None,
            },
        )
        if not cursor.rowcount:
            raise InsufficientCredits(-amount)


@contextmanager
def refusing_overdraft(price: Decimal) -> Iterator[None]:
    try:
        yield
    except IntegrityError as error:
        if "accounts_wallet_not_overdrawn" in str(error):
            raise InsufficientCredits(price) from None
        raise


def adjust(user: User, amount: Decimal, reason: str, *, by: User | None) -> None:
    """Staff grant credits, or take them back."""
    if not amount.is_finite() or not SMALLEST <= abs(amount) <= LARGEST_ADJUSTMENT:
        raise BadInput(f"Give between {SMALLEST} and {LARGEST_ADJUSTMENT:,} credits, to add or to take.")
    if not reason.strip():
        raise BadInput("Give a reason.")
    post(user.pk, amount, TxType.ADMIN_ADJUST, description=reason.strip(), by=by)


def mismatches() -> list[Mismatch]:
    """Users whose stored balance is not the sum of their ledger, as of one snapshot."""
    sums = LedgerEntry.objects.filter(user=OuterRef("pk")).values("user").annotate(total=Sum("amount"))
    users = User.objects.annotate(
        stored=Coalesce("wallet__balance", Decimal(0)),
        summed=Coalesce(Subquery(sums.values("total")), Decimal(0)),
    )
    return [Mismatch(*row) for row in users.values_list("pk", "stored", "summed") if row[1] != row[2]]
