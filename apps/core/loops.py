"""Network batches under synchronous code: the ORM stays on the calling thread, sockets on another."""

import asyncio
import resource
import threading
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self, TypeVar

import uvloop

T = TypeVar("T")


class BackgroundLoop:
    """Leaving the `with` block cancels whatever still runs."""

    def __enter__(self) -> Self:
        self._loop = uvloop.new_event_loop()
        self._done = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="network", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        self._loop.call_soon_threadsafe(self._done.set)
        self._thread.join()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._done.wait())

    def submit(self, coroutine: Coroutine[Any, Any, T]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)

    def run(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return self.submit(coroutine).result()


def socket_allowance(wanted: int) -> int:
    """Raise the limit of open files as far as is allowed, and return how many sockets then fit."""
    spare = 128
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    goal = wanted + spare if hard == resource.RLIM_INFINITY else min(wanted + spare, hard)
    if soft == resource.RLIM_INFINITY:
        return wanted
    if soft < goal:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (goal, hard))
            soft = goal
    return max(1, min(wanted, soft - spare))
