"""A whole installation: its database, the keys that open it and, on request, the stored pages."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from zipfile import ZIP_STORED, ZipFile

from django.conf import settings
from django.core.files import File
from django.core.files.storage import Storage, storages
from django.db import transaction

from apps.core.encryption import split_keys
from apps.core.errors import Conflict
from apps.core.keyring import keep_secret
from apps.ops.backups import archives, database

KIND = "backup"
PAGES = "pages/"


def save(archive: ZipFile, *, with_pages: bool, advance: Callable[[int], None]) -> dict[str, Any]:
    contents = database.dump(archive, advance)
    # After the rows, so that every page which they name has been written.
    for name in _files(storages["pages"], "") if with_pages else ():
        with suppress(FileNotFoundError), storages["pages"].open(name) as page:  # Pruned meanwhile.
            archive.writestr(PAGES + name, page.read(), ZIP_STORED)
    secrets = {"secret_key": str(settings.SECRET_KEY), "encryption_keys": str(settings.ENCRYPTION_KEYS)}
    archives.write_manifest(archive, KIND, database=contents, secrets=secrets)
    return contents


def _files(storage: Storage, folder: str) -> Iterator[str]:
    with suppress(FileNotFoundError):
        folders, files = storage.listdir(folder)
        yield from (folder + name for name in files)
        for name in folders:
            yield from _files(storage, f"{folder}{name}/")


def check_keys(manifest: dict[str, Any]) -> None:
    """Keys that are here already may be all that opens some other database, so they are never replaced."""
    if isinstance(settings.ENCRYPTION_KEYS, str):
        where = "OUTGATE_ENCRYPTION_KEYS"
    elif (path := settings.DATA_DIR / "secrets" / "encryption_keys").exists():
        where = str(path)
    else:
        return
    if not set(split_keys(manifest["secrets"]["encryption_keys"])) <= set(
        split_keys(str(settings.ENCRYPTION_KEYS))
    ):
        raise Conflict(
            f"{where} holds another installation's key. Restore into a new data folder, "
            "with OUTGATE_ENCRYPTION_KEYS unset or as it was at the backup."
        )


@transaction.atomic
def restore(archive: ZipFile, manifest: dict[str, Any], advance: Callable[[int], None]) -> None:
    database.require_empty()
    database.load(archive, manifest["database"], advance)
    for member in archive.namelist():
        if member.startswith(PAGES) and not storages["pages"].exists(name := member.removeprefix(PAGES)):
            with archive.open(member) as page:
                storages["pages"].save(name, File(page))
    # Before the commit, so that there is never a restored database without its keys.
    for name in ("secret_key", "encryption_keys"):
        if not (path := settings.DATA_DIR / "secrets" / name).exists():
            keep_secret(path, manifest["secrets"][name])
