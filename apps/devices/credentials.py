"""How a device proves which one it is: by its token, or by a certificate."""

from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from apps.accounts import tenancy
from apps.accounts.keys import digest
from apps.core.errors import Conflict
from apps.core.models import SharedSecret
from apps.devices.locking import serving_device
from apps.devices.models import Certificate, Device
from apps.devices.signing import Authority

MAX_VALID_CERTIFICATES = 10


def device_with_token(token: str) -> Device | None:
    return _usable(Device.objects.filter(token_hash=digest(token)))


def device_with_certificate(fingerprint: str) -> Device | None:
    return _usable(Device.objects.filter(pk__in=_valid().filter(fingerprint=fingerprint).values("device")))


def _usable(found: QuerySet[Device]) -> Device | None:
    device = next(iter(found.select_related("owner")), None)
    return device if device and device.is_in_service and device.owner.is_active else None


@tenancy.unrestricted()
def authority() -> Authority:
    return Authority.load(SharedSecret.get("device_authority", Authority.generate))


@transaction.atomic
def issue(device: Device, csr: str) -> tuple[Certificate, str]:
    """The certificate's row, and its PEM, which is not kept."""
    device = serving_device(device.pk)
    if _valid().filter(device=device).count() >= MAX_VALID_CERTIFICATES:
        message = f"A device may have {MAX_VALID_CERTIFICATES} valid certificates. Revoke one."
        raise Conflict(message, code="too_many_certificates")
    issued = authority().issue(csr, str(device.pk), timedelta(settings.DEVICE_CERTIFICATE_DAYS))
    return device.certificates.create(
        fingerprint=issued.fingerprint, expires_at=issued.expires_at
    ), issued.pem


def revoke(certificates: QuerySet[Certificate]) -> int:
    return certificates.filter(revoked_at=None).update(revoked_at=timezone.now())


def replace(device: Device, token_hash: str) -> None:
    """Certificates go with the old token, as whoever held it could have had them issued."""
    device.token_hash = token_hash
    device.save()
    revoke(device.certificates.all())


def _valid() -> QuerySet[Certificate]:
    return Certificate.objects.filter(revoked_at=None, expires_at__gt=timezone.now())
