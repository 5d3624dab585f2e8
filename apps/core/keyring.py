"""Secrets that are generated once and kept as files in the data folder."""

import functools
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from apps.core.errors import Unavailable


def make_private_dir(path: Path) -> None:
    """Create the folder, and any missing parent, for this user alone."""
    try:
        for folder in [*reversed(path.parents), path]:
            if not folder.is_dir():
                folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise Unavailable(f"Cannot create the folder {path}: {error.strerror}.") from None


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A private file that takes the place of `path` once the block has ended well, and not before."""
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as draft:
        try:
            yield draft
            draft.flush()
            os.fsync(draft.fileno())
            Path(draft.name).replace(path)
        finally:
            Path(draft.name).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def new_secret() -> str:
    return secrets.token_urlsafe(48)


def keep_secret(path: Path, value: str) -> None:
    make_private_dir(path.parent)
    with replacing(path) as file:
        file.write(f"{value}\n".encode())
    kept_secret.cache_clear()


@functools.cache
def kept_secret(path: Path) -> str:
    if not path.exists():
        make_private_dir(path.parent)
        # Linking publishes a whole file or nothing, and lets the first of two racing processes win.
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
            draft.write(new_secret() + "\n")
            draft.flush()
            os.fsync(draft.fileno())
            os.link(draft.name, path)
    return path.read_text().strip()
