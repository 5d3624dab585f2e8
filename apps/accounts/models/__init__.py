from apps.accounts.models.access import GroupMembership, GroupPermission, UserPermission
from apps.accounts.models.audit import AuditAction, AuditEntry
from apps.accounts.models.billing import (
    LIVE_STATUSES,
    Checkout,
    CheckoutStatus,
    Plan,
    StripeCustomer,
    Subscription,
    SubscriptionStatus,
)
from apps.accounts.models.credits import CreditField, LedgerEntry, TxType, Wallet
from apps.accounts.models.keys import ApiKey
from apps.accounts.models.logins import Login, RefreshToken
from apps.accounts.models.metering import DailyUsage, Hold, Service
from apps.accounts.models.organizations import (
    Invitation,
    MemberRole,
    Membership,
    Organization,
    OrganizationType,
)
from apps.accounts.models.users import Role, User

__all__ = [
    "LIVE_STATUSES",
    "ApiKey",
    "AuditAction",
    "AuditEntry",
    "Checkout",
    "CheckoutStatus",
    "CreditField",
    "DailyUsage",
    "GroupMembership",
    "GroupPermission",
    "Hold",
    "Invitation",
    "LedgerEntry",
    "Login",
    "MemberRole",
    "Membership",
    "Organization",
    "OrganizationType",
    "Plan",
    "RefreshToken",
    "Role",
    "Service",
    "StripeCustomer",
    "Subscription",
    "SubscriptionStatus",
    "TxType",
    "User",
    "UserPermission",
    "Wallet",
]
