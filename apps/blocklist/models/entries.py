from django.contrib.postgres.fields import ArrayField
from django.core.validators import MaxValueValidator
from django.db import models
from django.db.models.functions import Now

from apps.accounts.audit import audited
from apps.accounts.models import User
from apps.blocklist import names
from apps.blocklist.models.constraints import plain_category, plain_domain
from apps.core.db import one_of

# A setting of the transaction, which `entries.in_bulk` switches on.
IN_BULK = "outgate.blocklist_in_bulk"


class Kind(models.TextChoices):
    BLOCK = "block"
    ALLOW = "allow"


class Source(models.TextChoices):
    CURATED = "curated"  # By staff.
    AUTOMATED = "automated"  # By a feed.
    FEDERATED = "federated"  # By a report that staff confirmed.


class Status(models.TextChoices):
    ACTIVE = "active"
    REVIEW = "review"
    REJECTED = "rejected"


class Entry(models.Model):
    """A name and all under it. The active entries are the next version."""

    # Byte order, whatever the server's locale: the list's hash depends on it.
    domain = models.CharField(max_length=names.MAX_LENGTH, db_collation="C")
    kind = models.CharField(
        max_length=5,
        choices=Kind,
        default=Kind.BLOCK,
        help_text="An allow entry overrides every block of its name and subdomains.",
    )
    category = models.CharField(max_length=names.MAX_CATEGORY_LENGTH, blank=True)
    source = models.CharField(max_length=9, choices=Source, default=Source.CURATED)
    confidence = models.PositiveSmallIntegerField(default=100, validators=[MaxValueValidator(100)])
    status = models.CharField(
        max_length=8,
        choices=Status,
        default=Status.ACTIVE,
        help_text="Only active entries are published. No feed or import brings back a rejected one.",
    )
    # A join table would double the rows and the time that a big feed takes.
    feed_ids = ArrayField(models.BigIntegerField(), default=list, db_default=[], editable=False)
    added_by = models.ForeignKey(
        User, models.SET_NULL, null=True, editable=False, related_name="+", db_index=False
    )
    added_at = models.DateTimeField(db_default=Now(), editable=False)
    updated_at = models.DateTimeField(db_default=Now(), editable=False)

    class Meta:
        verbose_name_plural = "entries"
        constraints = [
            models.UniqueConstraint(fields=["domain", "kind"], name="blocklist_entry_identity"),
            models.CheckConstraint(condition=models.Q(confidence__lte=100), name="blocklist_entry_percent"),
            plain_domain(),
            plain_category(),
            one_of("kind", Kind),
            one_of("source", Source),
            one_of("status", Status),
        ]
        indexes = [
            models.Index(fields=["domain"], condition=models.Q(kind="allow"), name="blocklist_entry_allows"),
            models.Index(
                fields=["status", "domain"], condition=~models.Q(status="active"), name="blocklist_entry_held"
            ),
        ]
        triggers = audited(
            ignore_changes=["feed_ids", "updated_at"],
            when=f"current_setting('{IN_BULK}', true) IS DISTINCT FROM 'on'",
        )

    def __str__(self) -> str:
        return self.domain
