import uuid

from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Greatest, Least, Now

from apps.accounts.audit import audited
from apps.accounts.models import User
from apps.accounts.tenancy import CURRENT_USER, Policy
from apps.core.db import one_of


class PartnershipStatus(models.TextChoices):
    INVITED = "invited"
    ACTIVE = "active"
    REVOKED = "revoked"
    EXPIRED = "expired"


STANDING = Q(status__in=[PartnershipStatus.INVITED, PartnershipStatus.ACTIVE])


class PartnershipQuerySet(models.QuerySet["Partnership"]):
    def of(self, user_id: uuid.UUID) -> "PartnershipQuerySet":
        return self.filter(Q(inviter=user_id) | Q(invitee=user_id))

    def standing(self) -> "PartnershipQuerySet":
        return self.filter(STANDING)

    def active(self) -> "PartnershipQuerySet":
        return self.filter(status=PartnershipStatus.ACTIVE)


class Partnership(models.Model):
    """Two people, either of whom may then name the other in an enrollment."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    inviter = models.ForeignKey(User, models.CASCADE, related_name="+")
    # Empty while the invited address has no account.
    invitee = models.ForeignKey(User, models.CASCADE, null=True, related_name="+")
    email = models.EmailField("invited address", max_length=320)
    status = models.CharField(max_length=8, choices=PartnershipStatus, default=PartnershipStatus.INVITED)
    link_hash = models.CharField(max_length=64, unique=True, editable=False)
    invited_at = models.DateTimeField(db_default=Now(), db_index=True)
    expires_at = models.DateTimeField(help_text="Of the invitation.")
    accepted_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)

    objects = PartnershipQuerySet.as_manager()

    class Meta:
        default_permissions = ("view",)
        constraints = [
            one_of("status", PartnershipStatus),
            models.CheckConstraint(condition=~Q(inviter=F("invitee")), name="devices_not_own_partner"),
            models.CheckConstraint(
                condition=~Q(status=PartnershipStatus.ACTIVE, invitee=None), name="devices_partners_are_two"
            ),
            models.UniqueConstraint(
                Least("inviter", "invitee"),
                Greatest("inviter", "invitee"),
                condition=STANDING & Q(invitee__isnull=False),
                name="devices_one_partnership_a_pair",
            ),
            models.UniqueConstraint(
                fields=["email", "inviter"], condition=STANDING, name="devices_one_invitation_an_address"
            ),
            Policy(name="devices_partnership_either", rows=f"{CURRENT_USER} IN (inviter_id, invitee_id)"),
        ]
        indexes = [
            models.Index(
                fields=["expires_at"],
                condition=Q(status=PartnershipStatus.INVITED),
                name="devices_invitation_expiry",
            )
        ]
        triggers = audited(exclude=["link_hash"])

    def __str__(self) -> str:
        return f"Partnership {str(self.pk)[:8]}"

    def other_than(self, user: User) -> User | None:
        return self.invitee if self.inviter_id == user.pk else self.inviter
