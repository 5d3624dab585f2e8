"""What the agent keeps across restarts, in a private folder."""

import fcntl
import json
import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from apps.core.errors import Conflict, Unavailable
from apps.core.keyring import make_private_dir

logger = logging.getLogger(__name__)

MAX_QUEUED = 100_000


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    make_private_dir(folder)
    try:
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise Unavailable(f"Cannot write in {folder}: {error.strerror}.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Conflict(f"Another agent uses {folder}. Choose another with --state-dir.") from None
        yield


@contextmanager
def best_effort(path: Path) -> Iterator[None]:
    """A full disk must not stop the filtering."""
    try:
        yield
    except OSError as error:
        logger.warning("Cannot write %s: %s.", path, error.strerror)


def save(path: Path, text: str) -> None:
    """A crash leaves the old file or the new one."""
    draft = path.with_suffix(".draft")
    with best_effort(path):
        draft.touch(0o600)
        draft.write_text(text)
        draft.replace(path)


def read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return ""


class Spool:
    """Events that the server has yet to acknowledge, in order, as JSON Lines."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._events: deque[dict[str, Any]] = deque()
        for line in read(path).splitlines():
            # A crash may have cut the last line short.
            with suppress(ValueError):
                self._events.append(json.loads(line))
        self.compact()

    def __len__(self) -> int:
        return len(self._events)

    def add(self, event: dict[str, Any]) -> None:
        if len(self._events) < MAX_QUEUED:
            self._events.append(event)
            with best_effort(self._path), self._path.open("a") as file:
                file.write(json.dumps(event) + "\n")

    def oldest(self, count: int) -> list[dict[str, Any]]:
        return list(islice(self._events, count))

    def acknowledge(self, count: int) -> None:
        """They stay in the file until `compact`. After a crash they are resent, which is safe."""
        for _ in range(count):
            self._events.popleft()

    def compact(self) -> None:
        save(self._path, "".join(json.dumps(event) + "\n" for event in self._events))
