"""What calls leave behind, kept in memory and written in batches."""

import asyncio
import uuid
from collections.abc import Callable, Iterable
from uuid import UUID

from apps.core.journal import Backlog, BatchWriter
from apps.providers import assignment, live, request_log, stored_responses, upkeep
from apps.providers.assignment import Run
from apps.providers.gateway.routes import Route
from apps.providers.models import StoredResponse
from apps.providers.request_log import Entry

FLUSH_EVERY = 0.5
# While the database is away, requests beyond these go unlogged. Their charges do not depend on the log.
MAX_WAITING = 200_000


class Journal(BatchWriter):
    """Nothing that a call asks of it waits."""

    def __init__(self) -> None:
        super().__init__("The gateway's log", FLUSH_EVERY)
        self.in_flight = 0
        self._process = uuid.uuid4().hex
        self._entries: Backlog[Entry] = Backlog()
        self._runs: dict[tuple[UUID, UUID], Run] = {}
        self._responses: Backlog[StoredResponse] = Backlog()
        self._storing = asyncio.Lock()
        # The latest of each kind for each account, as a function and its arguments.
        self._changes: dict[tuple[Callable[..., None], UUID], tuple[object, ...]] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        if len(self._entries) < MAX_WAITING:
            self._entries += entries

    def store(self, response: StoredResponse) -> None:
        if len(self._responses) < MAX_WAITING or response.next_poll_at:
            self._responses.append(response)

    def count_proxy(self, route: Route, *, has_worked: bool) -> None:
        if route.proxy_id and has_worked:
            self._runs[route.account_id, route.proxy_id] = Run(has_worked=True)
        elif route.proxy_id:
            self._runs.setdefault((route.account_id, route.proxy_id), Run()).failures_since += 1

    def disable(self, route: Route, reason: str) -> None:
        self._changes[upkeep.disable_refused, route.account_id] = route.revision, reason

    def set_aside(self, route: Route, reason: str, model: str) -> None:
        self._changes[upkeep.note_set_aside, route.account_id] = route.revision, reason, model

    def renew_session(self, route: Route, reason: str) -> None:
        if route.session_number is not None:
            self._changes[assignment.renew_session, route.account_id] = route.session_number, reason

    async def flush_responses(self) -> None:
        async with self._storing:
            await self._drain(self._responses, stored_responses.write)

    async def _write(self) -> None:
        for (change, account_id), arguments in list(self._changes.items()):
            await self._off.call(change, account_id, *arguments)
            del self._changes[change, account_id]
        await self.flush_responses()
        if self._runs:
            runs, self._runs = self._runs, {}
            await self._off.call(assignment.count_failures, runs)
        entries = await self._drain(self._entries, request_log.write)
        await self._off.call(live.add, entries, self._process, self.in_flight)
