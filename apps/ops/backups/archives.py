"""The container: a zip file with a manifest, sealed if there is a passphrase."""

import gzip
import json
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from django.utils import timezone

from apps.core.errors import BadInput, Unavailable
from apps.core.keyring import replacing
from apps.ops.backups import sealing

FORMAT = 1
MANIFEST = "manifest.json"


@contextmanager
def create(path: str, passphrase: str | None) -> Iterator[ZipFile]:
    """The file appears whole or not at all, readable by its owner alone. `-` is standard output."""
    try:
        with nullcontext(sys.stdout.buffer) if path == "-" else replacing(Path(path)) as file:
            sealer = sealing.Sealer(file, passphrase) if passphrase else None
            with ZipFile(sealer or file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
                yield archive
            if sealer:
                sealer.finish()
    except OSError as error:
        raise Unavailable(f"Cannot write {path}: {error.strerror}.") from None


def write_manifest(archive: ZipFile, kind: str, **content: Any) -> None:
    """Call it last: an archive that was given up half way has none, and so is refused."""
    header = {"kind": kind, "format": FORMAT, "created_at": timezone.now().isoformat()}
    archive.writestr(MANIFEST, json.dumps(header | content, indent=1))


@contextmanager
def read(path: str, kind: str, passphrase: Callable[[], str]) -> Iterator[tuple[ZipFile, dict[str, Any]]]:
    """The archive and its manifest, once every byte of it has been verified."""
    with ExitStack() as files:
        try:
            archive = files.enter_context(ZipFile(_plain(path, passphrase, files)))
            if archive.testzip():
                raise BadZipFile
            manifest = json.loads(archive.read(MANIFEST))
            found_kind, found_format = manifest["kind"], int(manifest["format"])
        except (
            BadZipFile,
            gzip.BadGzipFile,
            zlib.error,
            EOFError,
            LookupError,
            TypeError,
            ValueError,
            RuntimeError,
        ):
            raise BadInput(f"{path} is cut short, damaged, or not an Outgate {kind}.") from None
        except OSError as error:
            raise BadInput(f"Cannot read {path}: {error.strerror}.") from None
        if found_kind != kind:
            raise BadInput(f"{path} is a {found_kind}, not a {kind}.")
        if found_format > FORMAT:
            raise BadInput(f"{path} was written by a newer Outgate. Upgrade first.")
        yield archive, manifest


def _plain(path: str, passphrase: Callable[[], str], files: ExitStack) -> IO[bytes]:
    def spooled(fill: Callable[[IO[bytes]], None]) -> IO[bytes]:
        spool = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        fill(spool)
        spool.seek(0)
        return spool

    if path == "-":
        given = spooled(lambda spool: shutil.copyfileobj(sys.stdin.buffer, spool))
    else:
        given = files.enter_context(Path(path).open("rb"))  # noqa: SIM115
    is_gzipped = given.read(2) == b"\x1f\x8b"
    given.seek(0)
    source = (
        spooled(lambda spool: shutil.copyfileobj(gzip.GzipFile(fileobj=given), spool))
        if is_gzipped
        else given
    )
    if source.read(len(sealing.MAGIC)) == sealing.MAGIC:
        return spooled(lambda spool: sealing.unseal(source, spool, passphrase()))
    return source
