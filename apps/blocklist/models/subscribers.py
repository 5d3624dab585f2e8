import uuid

from django.db import models
from django.db.models.functions import Now

from apps.accounts.audit import audited
from apps.accounts.models import User


class Subscriber(models.Model):
    """A resolver that cannot send a header. Its token, kept as a hash, opens the exports and nothing else."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    name = models.CharField(max_length=100)
    token_hash = models.CharField(max_length=64, unique=True, editable=False)
    created_by = models.ForeignKey(User, models.SET_NULL, null=True, editable=False, related_name="+")
    created_at = models.DateTimeField(db_default=Now(), editable=False)
    last_used_at = models.DateTimeField(null=True, editable=False)
    revoked_at = models.DateTimeField(null=True, editable=False)

    class Meta:
        default_permissions = ("add", "change", "view")
        triggers = audited(exclude=["token_hash"], ignore_changes=["last_used_at"])

    def __str__(self) -> str:
        return self.name
