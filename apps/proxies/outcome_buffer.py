"""Outcomes from an event loop, on their way to `health.record`."""

from typing import Self

from apps.core.offloop import OffLoop, Outage
from apps.proxies import health
from apps.proxies.scoring import Outcome

FLUSH_EVERY = 1
MAX_WAITING = 200_000


class OutcomeBuffer:
    """`async with OutcomeBuffer() as outcomes`, then `outcomes.add(...)`, which never waits."""

    def __init__(self) -> None:
        self._off = OffLoop("Proxy health")
        self._waiting: list[Outcome] = []

    async def __aenter__(self) -> Self:
        self._off.every(FLUSH_EVERY, self.flush, at_exit=True)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._off.__aexit__()

    def add(self, outcome: Outcome) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(outcome)

    async def flush(self) -> None:
        batch, self._waiting = self._waiting, []
        try:
            if batch:
                await self._off.call(health.record, batch)
        except Outage:
            self._waiting[:0] = batch
            raise
