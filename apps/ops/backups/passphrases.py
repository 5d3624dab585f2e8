"""Where a command gets a passphrase. Never from an argument, which other users can read."""

import getpass
import os
import sys
from pathlib import Path

from django.core.management.base import CommandParser

from apps.core.errors import BadInput

VARIABLE = "OUTGATE_BACKUP_PASSPHRASE"


def add_option(parser: CommandParser) -> None:
    parser.add_argument("--passphrase-file", metavar="PATH", help=f"its first line; or set {VARIABLE}")


def given(path: str | None) -> str | None:
    if path is None:
        return os.environ.get(VARIABLE) or None
    try:
        line = Path(path).read_text("utf-8-sig", "surrogateescape").partition("\n")[0]
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}.") from None
    if not line:
        raise BadInput(f"The first line of {path} is empty.")
    return line


def required(path: str | None, *, is_new: bool = False) -> str:
    if passphrase := given(path):
        return passphrase
    if not sys.stdin.isatty() or not (passphrase := getpass.getpass("Passphrase: ")):
        raise BadInput(f"This needs a passphrase. Set {VARIABLE}, or give --passphrase-file.")
    if is_new and getpass.getpass("Once more: ") != passphrase:
        raise BadInput("The passphrases differ.")
    return passphrase
