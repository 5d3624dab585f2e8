from typing import Any

from django.core.management.base import CommandParser

from apps.core import commands
from apps.ops.backups import archives, passphrases, pools


class Command(commands.Command):
    help = "Write the proxies, with their health and breakers, to an encrypted file for import_pool."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", help="- is standard output")
        passphrases.add_option(parser)

    def handle(self, *args: Any, file: str, passphrase_file: str | None, **options: Any) -> None:
        passphrase = passphrases.required(passphrase_file, is_new=True)
        with self.progress("Proxies") as advance, archives.create(file, passphrase) as archive:
            count = pools.save(archive, advance)
        self.say(f"Proxies saved to {file}: {count:,}.")
