import json
from dataclasses import asdict
from typing import Any

from django.core.management.base import CommandParser

from apps.core import commands
from apps.proxies import importing
from apps.proxies.lists import MAX_BYTES, read_list
from apps.proxies.models import Protocol
from apps.proxies.models.source import parser_choices

SKIPPED_SHOWN = 20


class Command(commands.Command):
    help = "Add a list of proxies to the pool. A running worker then checks them."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("source", metavar="FILE|URL", help="may be gzipped; - is standard input")
        parser.add_argument(
            "--protocol", type=str.lower, choices=Protocol.values, help="for rows that name none"
        )
        parser.add_argument("--parser", choices=dict(parser_choices()), default="detect")
        parser.add_argument("--dry-run", action="store_true", help="read the list, and store nothing")
        parser.add_argument("--json", action="store_true", help="print every proxy and skipped row")

    def handle(self, *args: Any, source: str, dry_run: bool, **options: Any) -> str:
        with self.progress("Importing"):
            data = commands.read_argument(source, limit=MAX_BYTES, offline=dry_run)
            listed = read_list(data, name=source, protocol=options["protocol"], parser=options["parser"])
            imported = None if dry_run else importing.add(listed)
        found, skipped = len(listed.proxies), listed.skipped_count
        if options["json"]:
            counts = asdict(imported) if imported else {"found": found, "skipped": skipped}
            proxies = [
                {"host": it.host, "port": it.port, "protocol": it.protocol, "username": it.username or None}
                for it in listed.proxies
            ]
            rows = [asdict(row) for row in listed.skipped]
            return json.dumps({"proxies": proxies, "skipped": rows, "counts": counts})
        for row in listed.skipped[:SKIPPED_SHOWN]:
            self.say(f"Skipped line {row.line}: {row.reason}: {row.text!r}")
        if skipped > SKIPPED_SHOWN:
            self.say(f"…and {skipped - SKIPPED_SHOWN:,} more; see --json.")
        return str(imported or f"{found:,} found, {skipped:,} skipped. Nothing was stored.")
