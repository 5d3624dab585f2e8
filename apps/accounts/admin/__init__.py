from apps.accounts.admin import keys, ledger, logins, users

__all__ = ["keys", "ledger", "logins", "users"]
