from typing import Any

from django.conf import settings

from apps.core import commands, heartbeats
from apps.core.encryption import split_keys
from apps.core.errors import BadInput, Conflict
from apps.core.keyring import keep_secret, new_secret
from apps.ops.backups.rotation import reencrypt
from apps.ops.processes import PROCESSES
from apps.ops.supervisor import sole_supervisor


class Command(commands.Command):
    help = "Encrypt every stored secret with a new key."

    def handle(self, *args: Any, **options: Any) -> str:
        if isinstance(settings.ENCRYPTION_KEYS, str):
            return self.to_the_first_given_key()
        if any(map(heartbeats.is_alive, PROCESSES)):
            raise Conflict("Stop Outgate first: its processes hold the old key. See docs/backups.md.")
        with sole_supervisor():
            return self.to_a_new_key()

    def to_the_first_given_key(self) -> str:
        if len(split_keys(settings.ENCRYPTION_KEYS)) < 2:
            raise BadInput("Put a new key before the old one in OUTGATE_ENCRYPTION_KEYS, everywhere, first.")
        with self.progress("Secrets") as advance:
            count = reencrypt(advance)
        return f"Secrets encrypted anew: {count:,}. Only the first of OUTGATE_ENCRYPTION_KEYS is needed now."

    def to_a_new_key(self) -> str:
        path, key = settings.DATA_DIR / "secrets" / "encryption_keys", new_secret()
        # Both are kept until the end, so that an interruption leaves everything readable.
        keep_secret(path, f"{key},{settings.ENCRYPTION_KEYS}")
        with self.progress("Secrets") as advance:
            count = reencrypt(advance)
        keep_secret(path, key)
        return f"Secrets encrypted anew: {count:,}. The new key is in {path}."
