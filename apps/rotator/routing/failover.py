"""Trying one exit after another until one serves.

An attempt that is slow is not given up, since the site may just be slow. A hedge starts beside it, if that
is safe and the budget allows, and the proxy is probed. The first to succeed wins.
"""

import asyncio
import time
from typing import Protocol, Self

from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.proxies.routing.blame import Others
from apps.rotator.routing import lessons
from apps.rotator.routing.attempts import Attempt
from apps.rotator.routing.routes import Route

# Once this many exits say that they cannot reach a site, it is taken to be down. A gateway's count half.
WITNESSES = 3
SITE_IS_DOWN = {Failure.UNREACHABLE, Failure.REFUSED}


class Operation(Protocol):
    """What is to be done through a proxy."""

    def may_start(self) -> bool:
        """Whether one more attempt could do no harm."""

    async def perform(self, attempt: Attempt) -> bool:
        """True on success; False if it stood back for another attempt. Fails with `OutboundError`."""


class Race:
    """A tunnel runs it twice: to open, and to the site's first byte. Blame waits for the `with` to end."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._retries = route.wanted.retries
        self._tick = self._retries.stall / 4
        self._running: dict[asyncio.Task[bool], Attempt] = {}
        self._doubtful: list[tuple[Attempt, OutboundError]] = []
        self._errors: list[OutboundError] = []
        self._winner: Attempt | None = None
        self._sleeper: asyncio.Future[None] | None = None
        self._hedges = 0
        self._next_at = self._active_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        winner = self._winner
        if winner is None or winner.may_have_missed_site:
            others = Others.FAILED if len(self._route.attempts) > 1 else Others.NOT_ASKED
        elif self._route.is_tunnel and not winner.connection.has_input:
            others = Others.NOT_ASKED  # A proxy's 200 alone does not show that the site is there.
        else:
            others = Others.SERVED
        for attempt, error in self._doubtful:
            lessons.failed(self._route, attempt, error, others)

    async def run(self, operation: Operation, first: Attempt) -> Attempt:
        """The attempt that won, which the caller closes. Every other is closed here."""
        self._winner, self._active_at = None, first.active_at
        self._start(operation, first)
        try:
            while self._running and not self._winner:
                self._winner = await self._step()
                if not self._winner:
                    await self._reinforce(operation)
        finally:
            self._end_the_rest()
        if self._winner is None:
            raise self._summary()
        return self._winner

    def grace_of(self, attempt: Attempt) -> float:
        """For how many seconds it may go on unwatched, so that `run` would still start its hedge in time."""
        until_hedge = attempt.started_at + self._route.hedge_delay(attempt) - time.monotonic()
        return min(self._tick, until_hedge / 2)

    def _start(self, operation: Operation, attempt: Attempt) -> None:
        self._running[asyncio.create_task(self._perform(operation, attempt))] = attempt
        # Each further attempt beside slow ones waits longer, so that a slow site is not flooded.
        delay = self._route.hedge_delay(attempt) * 2 ** max(0, len(self._running) - 2)
        self._next_at = attempt.started_at + delay

    async def _step(self) -> Attempt | None:
        until_hedge = self._next_at - time.monotonic()
        timeout = min(self._tick, until_hedge) if until_hedge > 0 else self._tick / 4
        if not any(task.done() for task in self._running):
            await self._sleep(timeout)
        for task, attempt in list(self._running.items()):
            try:
                if not task.done():
                    self._watch(attempt)
                    continue
                if task.result():
                    return self._running.pop(task)
            except OutboundError as error:
                self._note(attempt, error)
            _abandon(task, self._running.pop(task))
        return None

    async def _perform(self, operation: Operation, attempt: Attempt) -> bool:
        try:
            if attempt.pause and not attempt.wire:
                await asyncio.sleep(attempt.pause)
            return await operation.perform(attempt)
        finally:
            self._wake()

    async def _sleep(self, seconds: float) -> None:
        """Until an attempt ends. `asyncio.wait` takes one more turn of the loop, and far more work."""
        loop = asyncio.get_running_loop()
        self._sleeper, timer = loop.create_future(), loop.call_later(seconds, self._wake)
        try:
            await self._sleeper
        finally:
            timer.cancel()

    def _wake(self) -> None:
        if self._sleeper and not self._sleeper.done():
            self._sleeper.set_result(None)

    def _watch(self, attempt: Attempt) -> None:
        now, retries = time.monotonic(), self._retries
        if attempt.active_at > attempt.started_at:
            self._active_at = max(self._active_at, attempt.active_at)
        if self._is_overdue():
            raise OutboundError(Failure.TIMEOUT, Blame.PATH, f"No answer in {retries.timeout:g} s")
        if attempt.exit.found_silent_at - attempt.active_at >= retries.stall:
            raise OutboundError(Failure.TIMEOUT, Blame.PROXY, "The proxy has stalled")
        if now - max(attempt.active_at, attempt.suspected_at) >= retries.stall:
            attempt.suspected_at = now
            self._route.router.reputation.suspect(attempt.exit)

    def _is_overdue(self) -> bool:
        """One limit for all attempts together, which only an upload's progress moves on."""
        return time.monotonic() - self._active_at >= self._retries.timeout

    def _note(self, attempt: Attempt, error: OutboundError) -> None:
        attempt.error = error
        self._errors.append(error)
        self._next_at = 0
        if error.blame is not Blame.PATH:
            lessons.failed(self._route, attempt, error, Others.NOT_ASKED)
            return
        self._doubtful.append((attempt, error))
        if error.failure is Failure.RESET:
            self._route.router.reputation.doubt(attempt.exit)

    async def _reinforce(self, operation: Operation) -> None:
        route, now = self._route, time.monotonic()
        if self._running and now < self._next_at:
            return
        if len(route.attempts) >= self._retries.attempts or self._is_overdue() or self._is_site_down():
            return
        if not operation.may_start():
            return
        # An attempt that only takes the place of a failed one adds nothing to the site's load.
        is_hedge = bool(self._running and self._next_at)
        budget = route.attempts[0].stats.hedges
        if is_hedge and not (self._retries.may_hedge and budget.take(now)):
            return
        has_surely_failed = self._errors and self._errors[-1].blame is Blame.PROXY
        if attempt := await (route.replacement() if has_surely_failed else route.another()):
            self._hedges += is_hedge
            self._start(operation, attempt)
        else:
            budget.earn(is_hedge)
            self._next_at = now + self._retries.stall

    def _is_site_down(self) -> bool:
        witnesses = [attempt for attempt, error in self._doubtful if error.failure in SITE_IS_DOWN]
        if not witnesses or lessons.is_up(witnesses[0]) or self._route.has_untried_tier():
            return False
        return sum(0.5 if attempt.exit.gateway else 1 for attempt in witnesses) >= WITNESSES

    def _end_the_rest(self) -> None:
        winner, attempts = self._winner, self._route.attempts
        overtaken = attempts[: attempts.index(winner)] if winner else []
        for task, attempt in self._running.items():
            if attempt in overtaken:
                cause = f"No answer in {attempt.elapsed_ms / 1000:.2f} s, and a later attempt was quicker"
                attempt.error = OutboundError(Failure.TIMEOUT, Blame.PATH, cause)
                self._doubtful.append((attempt, attempt.error))
                self._route.router.reputation.doubt(attempt.exit)
            _abandon(task, attempt)
        self._running.clear()
        if overtaken:
            attempts[0].stats.hedges.earn(self._hedges)
        self._hedges = 0

    def _summary(self) -> OutboundError:
        last, count = self._errors[-1], len(self._errors)
        tried = "The attempt failed" if count == 1 else f"All {count} attempts failed. The last"
        error = OutboundError(last.failure, last.blame, f"{tried}: {last}.")
        error.code = "all_attempts_failed"
        return error


def _abandon(task: asyncio.Task[bool], attempt: Attempt) -> None:
    if not task.cancel() and not task.cancelled():
        task.exception()  # Marks it as seen.
    attempt.close()
