"""What an event loop leaves behind, kept in memory and written in batches from a thread of its own."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, TypeVar
from uuid import uuid4

from django.db import transaction

from apps.core.models import WritePosition
from apps.core.offloop import OffLoop, Outage

T = TypeVar("T")


class Backlog(list[T]):
    """Items that wait to be written. Add to its end only.

    A connection that breaks at the commit leaves it open whether a batch was written. So the database
    counts the items too, and those that it already has are left out of the next try.
    """

    def __init__(self) -> None:
        super().__init__()
        self.id = uuid4()
        self.start = 0
        """How many items came before the first."""

    @transaction.atomic
    def write_once(self, start: int, batch: list[T], write: Callable[[list[T]], object]) -> None:
        position, _ = WritePosition.objects.select_for_update().get_or_create(pk=self.id)
        if unwritten := batch[max(position.items - start, 0) :]:
            write(unwritten)
            position.items = start + len(batch)
            position.save()


class BatchWriter(ABC):
    """Inside `async with`, it is flushed every so many seconds, and once more on the way out."""

    def __init__(self, name: str, every: float) -> None:
        self._off = OffLoop(name)
        self._every = every
        self._flushing = asyncio.Lock()

    async def __aenter__(self) -> Self:
        self._off.every(self._every, self.flush, at_exit=True)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._off.__aexit__()

    async def flush(self) -> None:
        async with self._flushing:
            await self._write()

    @abstractmethod
    async def _write(self) -> None: ...

    async def _drain(self, waiting: Backlog[T], write: Callable[[list[T]], object]) -> list[T]:
        """Empty the backlog into `write`, and return what it held. In an outage it gets its items back."""
        start, batch = waiting.start, waiting.copy()
        waiting.clear()
        waiting.start += len(batch)
        try:
            if batch:
                await self._off.call(waiting.write_once, start, batch, write)
        except Outage:
            waiting.start, waiting[:0] = start, batch
            raise
        return batch
