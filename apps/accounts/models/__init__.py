from apps.accounts.models.credits import CreditField, LedgerEntry, TxType, Wallet
from apps.accounts.models.keys import ApiKey
from apps.accounts.models.users import User

__all__ = ["ApiKey", "CreditField", "LedgerEntry", "TxType", "User", "Wallet"]
