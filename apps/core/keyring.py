"""Secrets that are generated once and kept as files in the data folder."""

import functools
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from apps.core.errors import Unavailable


def make_private_dir(path: Path) -> None:
    """Create the folder, and any missing parent, for this user alone."""
    try:
        for folder in [*reversed(path.parents), path]:
            if not folder.is_dir():
                folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise Unavailable(f"Cannot create the folder {path}: {error.strerror}.") from None


@functools.cache
def kept_secret(path: Path) -> str:
    if not path.exists():
        make_private_dir(path.parent)
        # Linking publishes a whole file or nothing, and lets the first of two racing processes win.
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
            draft.write(secrets.token_urlsafe(48) + "\n")
            draft.flush()
            os.fsync(draft.fileno())
            os.link(draft.name, path)
    return path.read_text().strip()
