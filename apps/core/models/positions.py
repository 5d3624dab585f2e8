from django.db import models


class WritePosition(models.Model):
    """How far a relay has written one of its backlogs. It commits with each batch."""

    id = models.UUIDField(primary_key=True)
    items = models.BigIntegerField(default=0)
    updated_at = models.DateTimeField(auto_now=True)

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"{self.id} at {self.items}"
