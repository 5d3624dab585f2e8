from typing import Any

from django.core.management.base import CommandParser

from apps.core import commands
from apps.core.errors import BadInput
from apps.proxies import exporting
from apps.proxies.filters import ProxyFilter
from apps.proxies.lists.writing import FORMATS
from apps.proxies.models import Anonymity, Protocol, Proxy, Status


class Command(commands.Command):
    help = "Print the pool, with its passwords, in a form that import_proxies reads back."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--format", choices=FORMATS, default="url")
        parser.add_argument("--status", choices=Status.values)
        parser.add_argument("--protocol", choices=Protocol.values)
        parser.add_argument("--anonymity", choices=Anonymity.values)
        parser.add_argument("--country", metavar="CODE")
        parser.add_argument("--min-score", metavar="0..1")
        parser.add_argument("--tags", metavar="KEY[=VALUE],…")

    def handle(self, *args: Any, **options: Any) -> None:
        given = {name: options[name] for name in ProxyFilter.base_filters if options.get(name)}
        chosen = ProxyFilter(given, Proxy.objects.all())
        for name, (message, *_) in chosen.errors.items():
            raise BadInput(f"--{name.replace('_', '-')}: {message}")
        for piece in exporting.export(chosen.qs, options["format"]):
            self.stdout.write(piece, ending="")
