from typing import Any

from django.core.management.base import CommandParser

from apps.core import commands
from apps.ops.backups import archives, passphrases, pools


class Command(commands.Command):
    help = "Add the proxies of a file that export_pool wrote, with their health and breakers."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", help="- is standard input")
        passphrases.add_option(parser)

    def handle(self, *args: Any, file: str, passphrase_file: str | None, **options: Any) -> str:
        opened = archives.read(file, pools.KIND, lambda: passphrases.required(passphrase_file))
        with opened as (archive, manifest), self.progress("Proxies", manifest["proxies"]) as advance:
            added = pools.load(archive, advance)
        return f"{added:,} added, {manifest['proxies'] - added:,} known already."
