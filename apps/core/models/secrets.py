from collections.abc import Callable

from django.db import models

from apps.core.encryption import EncryptedTextField


class SharedSecret(models.Model):
    """A generated secret that every machine of an installation needs, such as a signing key."""

    name = models.CharField(max_length=64, primary_key=True)
    value = EncryptedTextField()

    class Meta:
        default_permissions = ()

    def __str__(self) -> str:
        return self.name

    @classmethod
    def get(cls, name: str, generate: Callable[[], str]) -> str:
        return cls.objects.get_or_create(name=name, defaults={"value": generate})[0].value
