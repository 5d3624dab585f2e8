"""How a device proves which one it is: by its token, or by a certificate."""

from datetime import timedelta

from django.conf import settings
from django.db import DEFAULT_DB_ALIAS, transaction
from django.db.models import QuerySet
from django.utils import timezone

from apps.accounts import tenancy
from apps.accounts.keys import digest
from apps.accounts.models import User
from apps.core.db import fetch_prepared
from apps.core.errors import Conflict
from apps.core.models import SharedSecret
from apps.devices.locking import serving_device
from apps.devices.models import Certificate, Device
from apps.devices.signing import Authority

MAX_VALID_CERTIFICATES = 10

# Every heartbeat and batch runs this, and the ORM takes longer to build it than PostgreSQL to answer.
# Other columns are deferred, as most requests need none.
CALLER = """
SELECT device.id, owner.id, owner.email FROM devices_device AS device
JOIN accounts_user AS owner ON owner.id = device.owner_id
WHERE device.status NOT IN ('disabled', 'decommissioned') AND owner.is_active AND {}
"""
BY_TOKEN = CALLER.format("device.token_hash = %(hash)s")
BY_CERTIFICATE = CALLER.format("""device.id = (
    SELECT device_id FROM devices_certificate
    WHERE fingerprint = %(hash)s AND revoked_at IS NULL AND expires_at > statement_timestamp()
)""")


def device_with_token(token: str) -> Device | None:
    return _caller(BY_TOKEN, digest(token))


def device_with_certificate(fingerprint: str) -> Device | None:
    return _caller(BY_CERTIFICATE, fingerprint)


def _caller(statement: str, hashed: str) -> Device | None:
    for device_id, owner_id, email in fetch_prepared(statement, {"hash": hashed}):
        device = Device.from_db(DEFAULT_DB_ALIAS, ["id", "owner_id"], [device_id, owner_id])
        device.owner = User.from_db(DEFAULT_DB_ALIAS, ["id", "email"], [owner_id, email])
        return device
    return None


@tenancy.unrestricted()
def authority() -> Authority:
    return Authority.load(SharedSecret.get("device_authority", Authority.generate))


@transaction.atomic
def issue(device: Device, csr: str) -> tuple[Certificate, str]:
    """The certificate's row, and its PEM, which is not kept."""
    device = serving_device(device.pk)
    valid = device.certificates.filter(revoked_at=None, expires_at__gt=timezone.now())
    if valid.count() >= MAX_VALID_CERTIFICATES:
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
