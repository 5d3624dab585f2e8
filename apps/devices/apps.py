from django.apps import AppConfig
from django.conf import settings
from django.db.models.signals import post_migrate, post_save


class DevicesConfig(AppConfig):
    name = "apps.devices"

    def ready(self) -> None:
        from apps.devices import partnerships
        from apps.devices.events import partitions

        post_migrate.connect(partitions.after_migrating, sender=self)
        post_save.connect(partnerships.attach_invitations, sender=settings.AUTH_USER_MODEL)
