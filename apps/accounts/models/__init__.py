from apps.accounts.models.audit import AuditAction, AuditEntry
from apps.accounts.models.credits import CreditField, LedgerEntry, TxType, Wallet
from apps.accounts.models.keys import ApiKey
from apps.accounts.models.metering import DailyUsage, Hold, Service
from apps.accounts.models.organizations import MemberRole, Membership, Organization, OrganizationType
from apps.accounts.models.users import Role, User

__all__ = [
    "ApiKey",
    "AuditAction",
    "AuditEntry",
    "CreditField",
    "DailyUsage",
    "Hold",
    "LedgerEntry",
    "MemberRole",
    "Membership",
    "Organization",
    "OrganizationType",
    "Role",
    "Service",
    "TxType",
    "User",
    "Wallet",
]
