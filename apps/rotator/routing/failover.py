"""Trying one exit after another until one serves.

An attempt that is slow is not given up, since the site may just be slow. Another starts beside it, if that
is safe, and the proxy is probed. The first to succeed wins.
"""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Protocol

from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.rotator.protocol.wire import Wire
from apps.rotator.routing.exits import Exit
from apps.rotator.routing.reputation import Reputation
from apps.rotator.routing.routes import Route

# Once this many proxies say that they cannot reach a site, it is taken to be down.
WITNESSES = 3
SITE_IS_DOWN = {Failure.UNREACHABLE, Failure.REFUSED}
# A session should not change its address only because a site is slow.
STICKY_PATIENCE = 4


@dataclass(slots=True, eq=False)
class Attempt:
    """It counts towards its exit's `busy` until it is closed."""

    exit: Exit
    started_at: float = field(default_factory=time.monotonic)
    active_at: float = 0
    """When it started, or last sent a piece of the body."""
    suspected_at: float = 0
    wire: Wire | None = None
    may_have_missed_site: bool = False
    """It brought a reply that the proxy may have made, which is no evidence against other proxies."""

    def __post_init__(self) -> None:
        self.active_at = self.started_at
        self.exit.busy += 1

    @property
    def elapsed_ms(self) -> float:
        return (time.monotonic() - self.started_at) * 1000

    def close(self) -> None:
        self.exit.busy -= 1
        if self.wire:
            self.wire.close()


class Errand(Protocol):
    """What is to be done through a proxy."""

    def may_start(self) -> bool:
        """Whether one more attempt could do no harm."""

    async def perform(self, attempt: Attempt) -> bool:
        """True on success; False if it stood back for another attempt. Fails with `OutboundError`."""


@dataclass(frozen=True, slots=True)
class Patience:
    attempts: int
    stall: float
    timeout: float


class Race:
    def __init__(self, route: Route, errand: Errand, reputation: Reputation, patience: Patience) -> None:
        self._route = route
        self._errand = errand
        self._reputation = reputation
        self._patience = patience
        self._running: dict[asyncio.Task[bool], Attempt] = {}
        self._doubtful: list[tuple[Exit, OutboundError]] = []
        self._errors: list[OutboundError] = []
        self._next_at = self._active_at = 0.0

    async def run(self, first: Attempt) -> Attempt:
        """The attempt that won, which the caller closes. Every other is closed here."""
        winner, self._active_at = None, first.started_at
        self._start(first)
        try:
            while self._running and not (winner := await self._step()):
                await self._reinforce()
        finally:
            site_is_up = winner is not None and not winner.may_have_missed_site
            for task, attempt in self._running.items():
                _abandon(task, attempt)
                if winner and attempt.started_at < winner.started_at:
                    self._reputation.turned_away(attempt.exit, self._route.site, Failure.TIMEOUT)
            for exit, error in self._doubtful:
                self._reputation.failed(exit, self._route.site, error, site_is_up=site_is_up)
        if winner is None:
            raise self._summary()
        return winner

    def _start(self, attempt: Attempt) -> None:
        self._running[asyncio.create_task(self._errand.perform(attempt))] = attempt
        # Each further attempt beside slow ones waits longer, so that a slow site is not flooded.
        pause = self._patience.stall * 2 ** max(0, len(self._running) - 2)
        self._next_at = attempt.started_at + pause * (STICKY_PATIENCE if self._route.is_sticky else 1)

    async def _step(self) -> Attempt | None:
        tick = self._patience.stall / 4
        await asyncio.wait(self._running, timeout=tick, return_when=asyncio.FIRST_COMPLETED)
        for task, attempt in list(self._running.items()):
            try:
                if not task.done():
                    self._watch(attempt)
                    continue
                if task.result():
                    return self._running.pop(task)
            except OutboundError as error:
                self._note(attempt.exit, error)
            _abandon(task, self._running.pop(task))
        return None

    def _watch(self, attempt: Attempt) -> None:
        now, patience = time.monotonic(), self._patience
        if attempt.active_at > attempt.started_at:
            self._active_at = max(self._active_at, attempt.active_at)
        if self._is_overdue():
            raise OutboundError(Failure.TIMEOUT, Blame.PATH, f"No answer in {patience.timeout:g} s")
        if attempt.exit.found_silent_at - attempt.active_at >= patience.stall:
            raise OutboundError(Failure.TIMEOUT, Blame.PROXY, "The proxy has stalled")
        if now - max(attempt.active_at, attempt.suspected_at) >= patience.stall:
            attempt.suspected_at = now
            self._reputation.suspect(attempt.exit)

    def _is_overdue(self) -> bool:
        """One limit for all attempts together, which only an upload's progress moves on."""
        return time.monotonic() - self._active_at >= self._patience.timeout

    def _note(self, exit: Exit, error: OutboundError) -> None:
        self._errors.append(error)
        self._next_at = 0
        if error.blame is Blame.PATH:
            self._doubtful.append((exit, error))
        else:
            self._reputation.failed(exit, self._route.site, error, site_is_up=False)

    async def _reinforce(self) -> None:
        witnesses = sum(error.failure in SITE_IS_DOWN for _, error in self._doubtful)
        if (
            (self._running and time.monotonic() < self._next_at)
            or len(self._route.tried) >= self._patience.attempts
            or witnesses >= WITNESSES
            or self._is_overdue()
            or not self._errand.may_start()
        ):
            return
        has_surely_failed = self._errors and self._errors[-1].blame is Blame.PROXY
        if exit := await (self._route.replacement() if has_surely_failed else self._route.another()):
            self._start(Attempt(exit))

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
