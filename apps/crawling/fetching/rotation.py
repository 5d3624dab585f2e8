"""Which proxy carries a domain's next request, and what each use teaches about it on that domain."""

import time
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from uuid import UUID

from apps.core.outbound.handshakes import Upstream
from apps.proxies.scoring import WEIGHT, Outcome

FAILURES_TO_DISABLE = 5
NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Use:
    """`outcome` is for the pool. A failure with an `error` also counts against the proxy on this domain."""

    outcome: Outcome
    error: str = ""


@dataclass(slots=True)
class Standing:
    """The fields are `DomainProxy` columns of the same names."""

    success_count: int = 0
    failure_count: int = 0
    consecutive_failures: int = 0
    avg_response_time_ms: float | None = None
    last_used_at: datetime | None = None
    last_error: str = ""
    disabled_until: datetime | None = None

    def learn(self, use: Use, cooldown: timedelta) -> None:
        at, latency = use.outcome.at, use.outcome.latency_ms
        self.last_used_at = max(at, self.last_used_at or at)
        if use.error:
            self.failure_count += 1
            self.consecutive_failures += 1
            self.last_error = use.error
            if self.consecutive_failures >= FAILURES_TO_DISABLE:
                self.disabled_until = at + cooldown
        elif use.outcome.failure is None:
            self.success_count += 1
            self.consecutive_failures, self.disabled_until = 0, None
            if latency is not None:
                average = latency if self.avg_response_time_ms is None else self.avg_response_time_ms
                self.avg_response_time_ms = round(average + WEIGHT * (latency - average), 3)


@dataclass(frozen=True, slots=True)
class Candidate:
    id: UUID
    upstream: Upstream
    priority: int
    hourly_limit: int | None
    standing: Standing


class Rotation:
    """The least recently used proxy within the best priority. Another thread offers, and drains `uses`."""

    def __init__(self, cooldown: timedelta, take_quota: Callable[[UUID, int], Awaitable[int]]) -> None:
        self._cooldown, self._take_quota = cooldown, take_quota
        self._candidates: list[Candidate] = []
        self._full_until: dict[UUID, float] = {}
        self.uses: deque[Use] = deque()

    def offer(self, candidates: Iterable[Candidate]) -> None:
        """What is known here of a proxy is newer than what was stored, so it is kept."""
        known = {candidate.id: candidate.standing for candidate in self._candidates}
        self._candidates = [
            Candidate(new.id, new.upstream, new.priority, new.hourly_limit, known.get(new.id, new.standing))
            for new in candidates
        ]

    @property
    def is_over_quota(self) -> bool:
        return any(self._full_until.get(it.id, 0) > time.monotonic() for it in self._candidates)

    def available(self, without: Collection[UUID] = ()) -> list[Candidate]:
        now, clock = datetime.now(UTC), time.monotonic()
        return [
            candidate
            for candidate in self._candidates
            if (candidate.standing.disabled_until or NEVER) <= now
            and not (without and candidate.id in without)
            and not (candidate.hourly_limit and self._full_until.get(candidate.id, 0) > clock)
        ]

    async def take(self, without: Collection[UUID]) -> Candidate | None:
        while available := self.available(without):
            best = min(available, key=lambda it: (it.priority, it.standing.last_used_at or NEVER))
            best.standing.last_used_at = datetime.now(UTC)
            if not (best.hourly_limit and (wait := await self._take_quota(best.id, best.hourly_limit))):
                return best
            self._full_until[best.id] = time.monotonic() + wait
        return None

    def report(self, candidate: Candidate, use: Use) -> None:
        candidate.standing.learn(use, self._cooldown)
        self.uses.append(use)
