import uuid

from django.db import models
from django.db.models.functions import Now

from apps.accounts.audit import audited
from apps.accounts.models.users import User
from apps.core.db import one_of


class OrganizationType(models.TextChoices):
    FAMILY = "family"
    THERAPY = "therapy"
    COURT = "court"
    ENTERPRISE = "enterprise"


class MemberRole(models.TextChoices):
    ADMIN = "admin"
    MEMBER = "member"


class Organization(models.Model):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    name = models.CharField(max_length=200)
    type = models.CharField(max_length=16, choices=OrganizationType)
    created_at = models.DateTimeField(db_default=Now(), editable=False)
    updated_at = models.DateTimeField(auto_now=True)

    class Meta:
        constraints = [one_of("type", OrganizationType)]
        triggers = audited(ignore_changes=["updated_at"])

    def __str__(self) -> str:
        return self.name


class Membership(models.Model):
    """Someone who has joined. Until they accept, there is only an invitation."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="memberships", db_index=False)
    user = models.ForeignKey(User, models.CASCADE, related_name="memberships")
    role = models.CharField(max_length=8, choices=MemberRole, default=MemberRole.MEMBER)
    joined_at = models.DateTimeField(db_default=Now(), editable=False)

    class Meta:
        constraints = [
            one_of("role", MemberRole),
            models.UniqueConstraint(fields=["organization", "user"], name="accounts_one_membership"),
        ]
        triggers = audited()

    def __str__(self) -> str:
        return f"Membership {str(self.pk)[:8]}"


class Invitation(models.Model):
    """To an address, so that inviting someone does not reveal whether they have an account."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    organization = models.ForeignKey(Organization, models.CASCADE, related_name="invitations", db_index=False)
    email = models.EmailField(max_length=320, db_index=True)
    role = models.CharField(max_length=8, choices=MemberRole, default=MemberRole.MEMBER)
    expires_at = models.DateTimeField(editable=False)

    class Meta:
        default_permissions = ()
        constraints = [
            one_of("role", MemberRole),
            models.UniqueConstraint(fields=["organization", "email"], name="accounts_one_invitation"),
        ]

    def __str__(self) -> str:
        return f"Invitation {str(self.pk)[:8]}"
