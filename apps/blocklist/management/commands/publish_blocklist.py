from typing import Any

from django.core.management.base import CommandParser

from apps.blocklist import publishing, rollback
from apps.core import commands


class Command(commands.Command):
    help = "Publish the active entries as a new version, if they have changed. Prints the newest number."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--roll-back-to", type=int, metavar="N", help="publish version N's list instead")

    def handle(self, *args: Any, roll_back_to: int | None, **options: Any) -> str:
        published = publishing.publish() if roll_back_to is None else rollback.roll_back(roll_back_to)
        self.say(str(published))
        return str(published.version.number)
