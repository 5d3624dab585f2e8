"""Blocking work under an event loop that must never wait: the reverse of `loops.BackgroundLoop`."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import ParamSpec, Self, TypeVar

from django.db import InterfaceError, OperationalError, close_old_connections, connections
from redis import RedisError

from apps.core.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")

logger = logging.getLogger(__name__)

LAST_STEPS_SECONDS = 1.5


class Outage(Unavailable):
    def __init__(self, server: str) -> None:
        super().__init__(f"{server} does not answer. Try again shortly.", retry_after=1)


class OffLoop:
    """One thread with its own database connection. Calls run in order, and hold up no other `OffLoop`.

    async with OffLoop("prices") as off:
        await off.call(load_prices)
        off.every(2, refresh)
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._thread = ThreadPoolExecutor(1, name)
        self._repeating: list[asyncio.Task[None]] = []
        self._leaving = asyncio.Event()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        self._leaving.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(LAST_STEPS_SECONDS):
                await asyncio.gather(*self._repeating)
        closed = asyncio.wrap_future(self._thread.submit(connections.close_all))
        self._thread.shutdown(wait=False)
        await asyncio.wait([closed], timeout=0.2)

    async def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Raises `Outage` if PostgreSQL or Redis is away. The next call connects afresh."""

        def run() -> T:
            try:
                close_old_connections()
                return function(*args, **kwargs)
            except (OperationalError, InterfaceError) as error:
                raise Outage("The database") from error
            except RedisError as error:
                raise Outage("Redis") from error

        return await asyncio.wrap_future(self._thread.submit(run))

    def every(self, seconds: float, step: Callable[[], Awaitable[object]], *, at_exit: bool = False) -> None:
        """Repeat `step` with a pause before each run, whatever it raises. `at_exit` adds a last run."""
        self._repeating.append(asyncio.create_task(self._repeat(seconds, step, at_exit)))

    async def _repeat(self, seconds: float, step: Callable[[], Awaitable[object]], at_exit: bool) -> None:
        is_failing = is_last = False
        while not is_last:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._leaving.wait()
            if (is_last := self._leaving.is_set()) and not at_exit:
                return
            try:
                await step()
            except Exception as error:
                if not is_failing:  # One line for an outage, not one a second.
                    is_bug = not isinstance(error, Outage | RedisError)
                    logger.warning("%s: %s", self._name, error, exc_info=is_bug)
                is_failing = True
            else:
                if is_failing:
                    logger.info("%s: working again", self._name)
                is_failing = False
