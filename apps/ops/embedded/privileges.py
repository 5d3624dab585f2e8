"""Running PostgreSQL from a root process, which it refuses to be.

It runs as `nobody`, who may not be able to reach the data folder or the wheel by name (both are often under
/root). Rather than open up their parents, we hand it the folders as open descriptors, and copy its programs
out when it cannot read them where they are.
"""

import os
import pwd
import shutil
import stat
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from apps.core.errors import Unavailable


class ServerAccount(ExitStack):
    """Who the server runs as: the present user, unless that is root."""

    def __init__(self) -> None:
        super().__init__()
        self._nobody = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._descriptors: list[int] = []

    @property
    def process_options(self) -> dict[str, Any]:
        options = {"cwd": "/", "env": {"LC_ALL": "C", "PATH": os.defpath}, "pass_fds": self._descriptors}
        if self._nobody:
            return options | {"user": self._nobody.pw_uid, "group": self._nobody.pw_gid, "extra_groups": []}
        return options

    def lend(self, folder: Path) -> str:
        """Give the account one of our folders, and return a path by which it can reach it."""
        if not self._nobody:
            return str(folder)
        if folder.stat().st_uid != self._nobody.pw_uid:
            for path in [*folder.rglob("*"), folder]:
                os.chown(path, self._nobody.pw_uid, self._nobody.pw_gid, follow_symlinks=False)
        self._descriptors.append(descriptor := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        self.callback(os.close, descriptor)
        return f"/proc/self/fd/{descriptor}"

    def can_run(self, program: Path) -> bool:
        try:
            done = subprocess.run([program, "--version"], capture_output=True, **self.process_options)
        except PermissionError:
            return False
        return done.returncode == 0


def claim_folder(path: Path, mode: int) -> None:
    """Create a folder at a guessable place such as /tmp, making sure that nobody else put it there."""
    path.mkdir(mode=0o700, exist_ok=True)
    found = path.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
        raise Unavailable(f"{path} belongs to another user. Remove it, or run Outgate as that user.")
    path.chmod(mode)


def copy_readable(folders: list[Path], root: Path, destination: Path) -> None:
    """Copy `folders`, which lie under `root`, to where every user can read and run their files."""
    claim_folder(destination, 0o755)
    for folder in folders:
        copy = destination / folder.relative_to(root)
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("include", "*.a"))
    for path in destination.rglob("*"):
        path.chmod(0o755)
