from typing import Any

from django.core.management.base import CommandParser

from apps.core import commands
from apps.ops.backups import archives, installations, passphrases


class Command(commands.Command):
    help = "Write the database and its keys to one file. Outgate may be running."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", metavar="FILE", help="- is standard output")
        parser.add_argument("--pages", action="store_true", help="include the crawler's stored pages")
        parser.add_argument("--encrypt", action="store_true", help="ask for a passphrase if none is given")
        passphrases.add_option(parser)

    def handle(self, *args: Any, file: str, passphrase_file: str | None, **options: Any) -> None:
        if options["encrypt"]:
            passphrase: str | None = passphrases.required(passphrase_file, is_new=True)
        else:
            passphrase = passphrases.given(passphrase_file)
        with self.progress("Rows") as advance, archives.create(file, passphrase) as archive:
            contents = installations.save(archive, with_pages=options["pages"], advance=advance)
        rows = sum(table["rows"] for table in contents["tables"])
        how = "encrypted" if passphrase else "not encrypted: it opens every stored secret, so keep it safe"
        self.say(f"Saved {rows:,} rows to {file}, {how}.")
