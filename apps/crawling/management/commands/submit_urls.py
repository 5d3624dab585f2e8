import json
from argparse import ArgumentTypeError
from dataclasses import asdict
from datetime import timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import CommandParser

from apps.core import commands
from apps.core.errors import BadInput
from apps.core.outbound.downloads import download
from apps.crawling import durations, submitting, url_lists
from apps.crawling.models.domain import DEFAULT_PRIORITY

SKIPPED_SHOWN = 200


def frequency(text: str) -> timedelta:
    try:
        return durations.parse_frequency(text)
    except ValidationError as error:
        raise ArgumentTypeError(error.messages[0]) from None


def download_sitemap(url: str) -> bytes:
    return download(url, limit=url_lists.MAX_BYTES).body


class Command(commands.Command):
    help = "Queue the URLs of a text file, a CSV table or a sitemap. A running worker then crawls them."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "source",
            metavar="FILE|URL",
            help="may be gzipped; - is standard input; a URL may be a sitemap index",
        )
        parser.add_argument(
            "--priority", type=int, choices=range(1, 11), default=DEFAULT_PRIORITY, metavar="1..10"
        )
        schedule = parser.add_mutually_exclusive_group()
        schedule.add_argument("--every", type=frequency, help="such as 6h; by default the domain's frequency")
        schedule.add_argument("--once", action="store_true", help="do not recrawl")
        parser.add_argument("--dry-run", action="store_true", help="print the URLs found, and store nothing")
        parser.add_argument("--json", action="store_true", help="print the counts and every skipped line")

    def handle(self, *args: Any, source: str, dry_run: bool, **options: Any) -> str:
        with self.progress("Submitting"):
            data = commands.read_argument(source, limit=url_lists.MAX_BYTES, offline=dry_run)
            # Whoever saved the index as a file may not want the shop to see this machine's address.
            is_downloaded = source.lower().startswith(("http://", "https://"))
            if not (entries := url_lists.read_urls(data, download_sitemap if is_downloaded else None)):
                raise BadInput("The file holds no URLs.")
            report: dict[str, Any]
            if dry_run:
                result = submitting.Submitted()
                report = {"urls": [address.url for _, address in submitting.sift(entries, result)]}
            else:
                terms = {"is_recurring": not options["once"], "crawl_frequency": options["every"]}
                result = submitting.submit(
                    entries, submitting.Options("command", options["priority"], **terms)
                )
                report = {"queued": result.queued}
        if options["json"]:
            counts = {"duplicate": result.duplicate, "refused": result.refused}
            return json.dumps(report | counts | {"skipped": [asdict(row) for row in result.skipped]})
        for row in result.skipped_first(SKIPPED_SHOWN):
            self.say(f"Skipped line {row.line}: {row.reason}: {row.text!r}")
        if len(result.skipped) > SKIPPED_SHOWN:
            self.say(f"…and {len(result.skipped) - SKIPPED_SHOWN:,} more; see --json.")
        return "\n".join(report["urls"]) if dry_run else str(result)
