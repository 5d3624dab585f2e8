"""Sharing the embedded servers: the first process to need them starts them, and the last stops them."""

import fcntl
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from apps.core.keyring import make_private_dir
from apps.ops.daemons import try_lock
from apps.ops.embedded.postgres import Postgres
from apps.ops.embedded.privileges import claim_folder
from apps.ops.embedded.server import Server
from apps.ops.embedded.valkey import Valkey

logger = logging.getLogger(__name__)


class EmbeddedServers:
    def __init__(
        self,
        data_dir: Path,
        socket_dir: Path,
        *,
        postgres: bool = True,
        valkey: bool = True,
        durable: bool = True,
    ) -> None:
        self._data_dir, self._socket_dir = data_dir, socket_dir
        self._run_dir = data_dir / "run"
        self._all: list[Server] = [kind(data_dir, socket_dir, durable=durable) for kind in (Postgres, Valkey)]
        self._wanted = [
            server for server, wanted in zip(self._all, (postgres, valkey), strict=True) if wanted
        ]

    def __enter__(self) -> Self:
        if not self._wanted:
            return self
        make_private_dir(self._data_dir / "logs")
        make_private_dir(self._run_dir)
        self._users = (self._run_dir / "users.lock").open("a")
        try:
            with self._alone():
                fcntl.flock(self._users, fcntl.LOCK_SH)
                claim_folder(self._socket_dir, 0o700)
                for server in self._wanted:
                    server.ensure_running()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exc_info: object) -> None:
        if not self._wanted:
            return
        with self._alone(), self._users:
            if try_lock(self._users):
                for server in reversed(self._all):
                    server.stop()
                if self._socket_dir != self._run_dir:
                    shutil.rmtree(self._socket_dir, ignore_errors=True)

    def revive(self) -> None:
        for server in self._wanted:
            if not server.daemon.is_running():
                logger.warning("%s has stopped; starting it again", server.name)
                with self._alone():
                    server.ensure_running()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with (self._run_dir / "control.lock").open("a") as control:
            fcntl.flock(control, fcntl.LOCK_EX)
            yield
