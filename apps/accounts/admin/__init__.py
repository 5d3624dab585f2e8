from apps.accounts.admin import audit, billing, keys, ledger, logins, organizations, usage, users

__all__ = ["audit", "billing", "keys", "ledger", "logins", "organizations", "usage", "users"]
