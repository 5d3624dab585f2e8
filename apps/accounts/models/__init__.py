from apps.accounts.models.credits import CreditField, LedgerEntry, TxType, Wallet
from apps.accounts.models.keys import ApiKey
from apps.accounts.models.metering import DailyUsage, Hold, Service
from apps.accounts.models.users import User

__all__ = [
    "ApiKey",
    "CreditField",
    "DailyUsage",
    "Hold",
    "LedgerEntry",
    "Service",
    "TxType",
    "User",
    "Wallet",
]
