"""What Outgate's management commands have in common."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand, CommandError, CommandParser
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from apps.core.errors import BadInput, Refusal
from apps.core.outbound.downloads import download
from apps.core.text.decoding import read_limited


class Command(BaseCommand):
    """Results go to stdout, all else to stderr, and a `Refusal` ends the command in one line."""

    requires_system_checks: list[str] = []

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        return super().create_parser(prog_name, subcommand, allow_abbrev=False, **kwargs)

    def needs_servers(self, options: dict[str, Any]) -> bool:
        """Whether the embedded servers must be started, and the database prepared, first."""
        return not options.get("dry_run")

    def execute(self, *args: Any, **options: Any) -> str | None:
        try:
            return super().execute(*args, **options)
        except Refusal as error:
            raise CommandError(str(error)) from error

    def print(self, *lines: str) -> None:
        """A result from a command that keeps running, which must not wait in a buffer."""
        self.stdout.write("\n".join(lines))
        self.stdout.flush()

    def say(self, message: str) -> None:
        self.stderr.write(message, style_func=str)

    @contextmanager
    def progress(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes how many more are done: a bar on a terminal, else rare lines."""
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task(label, total=total)
            said_at = bar.get_time()

            def advance(steps: int) -> None:
                nonlocal said_at
                bar.advance(task, steps)
                if bar.disable and bar.get_time() - said_at >= 2:
                    said_at = bar.get_time()
                    self.say(f"{label}: {bar.tasks[0].completed:,.0f}" + (f" of {total:,}" if total else ""))

            yield advance


def read_argument(source: str, *, limit: int, offline: bool = False) -> bytes:
    """The bytes behind a FILE|URL argument, where `-` is standard input."""
    if source.lower().startswith(("http://", "https://")):
        if offline:
            raise BadInput("A dry run opens no connection. Download the file first, or pipe it to `-`.")
        return download(source, limit=limit).body
    if source == "-":
        return read_limited(sys.stdin.buffer, limit=limit)
    try:
        with Path(source).open("rb") as file:
            return read_limited(file, limit=limit)
    except OSError as error:
        raise BadInput(f"Cannot read {source}: {error.strerror}.") from None
