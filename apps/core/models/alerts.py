from django.db import models
from django.db.models.functions import Now


class Alert(models.Model):
    """One incident that staff should know of, from when it was first seen until it is over."""

    kind = models.CharField(max_length=64)
    subject = models.CharField(max_length=255, blank=True, help_text="Which one of its kind.")
    message = models.TextField()
    link = models.TextField(blank=True, help_text="The admin page on which to mend it.")
    opened_at = models.DateTimeField(db_default=Now(), editable=False)
    resolved_at = models.DateTimeField(null=True, editable=False)

    class Meta:
        default_permissions = ("view", "change")
        constraints = [
            models.UniqueConstraint(
                fields=["kind", "subject"], condition=models.Q(resolved_at=None), name="core_one_open_alert"
            )
        ]

    def __str__(self) -> str:
        return self.kind.replace("_", " ").capitalize()
