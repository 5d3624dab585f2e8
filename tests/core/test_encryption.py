import pytest
from django.db import connection

from apps.core.encryption import UnknownKey, decrypt, encrypt
from apps.core.keyring import kept_secret
from apps.core.models import SharedSecret

OLD, NEW = "o" * 32, "n" * 32


def test_a_secret_is_not_readable_in_its_column(db):
    assert SharedSecret.get("signing", lambda: "hunter2") == SharedSecret.get("signing", lambda: "other")
    with connection.cursor() as cursor:
        cursor.execute("SELECT value FROM core_sharedsecret WHERE name = 'signing'")
        (stored,) = cursor.fetchone()
    assert "hunter2" not in stored
    assert decrypt(stored) == "hunter2"


def test_the_first_key_encrypts_and_every_key_decrypts(settings):
    settings.ENCRYPTION_KEYS = OLD
    before = encrypt("päss")
    settings.ENCRYPTION_KEYS = f"{NEW},{OLD}"
    after = encrypt(decrypt(before))
    settings.ENCRYPTION_KEYS = NEW
    assert decrypt(after) == "päss"
    with pytest.raises(UnknownKey, match="OUTGATE_ENCRYPTION_KEYS"):
        decrypt(before)


def test_a_generated_secret_is_private_and_kept(tmp_path):
    path = tmp_path / "secrets" / "key"
    secret = kept_secret(path)
    kept_secret.cache_clear()
    assert kept_secret(path) == secret
    assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o600, 0o700)
