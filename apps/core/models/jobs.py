from django.conf import settings
from django.db import models
from django.db.models.functions import Now


class Job(models.Model):
    """A bulk action on more rows than a request should wait for."""

    title = models.CharField(max_length=200)
    model = models.CharField(max_length=100)
    operation = models.CharField(max_length=200, help_text="The path of a function that takes a queryset.")
    arguments = models.JSONField(default=dict)
    total = models.PositiveIntegerField(default=0)
    done = models.PositiveIntegerField(default=0)
    error = models.TextField(blank=True)
    started_by = models.ForeignKey(settings.AUTH_USER_MODEL, models.SET_NULL, null=True, related_name="+")
    created_at = models.DateTimeField(db_default=Now())
    finished_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "background job"
        default_permissions = ("view",)

    def __str__(self) -> str:
        return self.title


class JobBatch(models.Model):
    """Rows that a job has yet to treat. A batch is deleted in the transaction that treats it."""

    job = models.ForeignKey(Job, models.CASCADE, related_name="batches")
    keys = models.JSONField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return f"Batch {self.pk}"
