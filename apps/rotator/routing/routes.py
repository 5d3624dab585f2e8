"""The exits that one request may try, one after another."""

import math
import time
from dataclasses import dataclass
from uuid import UUID

from redis.asyncio import Redis

from apps.core.errors import Unavailable
from apps.proxies import quotas
from apps.rotator.protocol.targets import Site
from apps.rotator.routing import strategies
from apps.rotator.routing.exits import TUNNELS, Exit, Pool
from apps.rotator.routing.reputation import Reputation
from apps.rotator.routing.sessions import Session, Sessions

RETRY_AFTER = 5
# A limit may be raised, or Redis emptied, so a spent proxy is asked about again before its hour is up.
ASK_AGAIN_AFTER = 30


class NoProxy(Unavailable):
    code = "no_proxy_available"


@dataclass(frozen=True, slots=True)
class Router:
    pool: Pool
    reputation: Reputation
    sessions: Sessions
    redis: Redis


@dataclass(frozen=True, slots=True)
class Wanted:
    traits: frozenset[str]
    strategy: str
    session: Session | None


class Route:
    def __init__(self, router: Router, wanted: Wanted, site: Site, *, is_tunnel: bool) -> None:
        self.site = site
        self.tried: list[Exit] = []
        self._router = router
        self._wanted = wanted
        self._traits = wanted.traits | {TUNNELS} if is_tunnel else wanted.traits
        self._pinned: UUID | None = None
        self._now = 0.0

    @property
    def is_sticky(self) -> bool:
        return self._wanted.session is not None

    async def first(self) -> Exit:
        if self._wanted.session:
            exit = await self._pinned_exit(self._wanted.session)
        else:
            exit = await self.another()
        if exit is None:
            filters = ", ".join(sorted(self._wanted.traits))
            message = f"No usable proxy fits {filters}." if filters else "There is no usable proxy."
            raise NoProxy(message, retry_after=RETRY_AFTER)
        return exit

    async def another(self) -> Exit | None:
        while exit := self._pick(self._traits):
            if not exit.hourly_limit or not await self._wait_for_quota(exit):
                self.tried.append(exit)
                return exit
        return None

    async def replacement(self) -> Exit | None:
        """After a proxy has surely failed. All of a session's requests then move to the same one."""
        if self._wanted.session and self.tried[-1].id == self._pinned:
            try:
                return await self._pinned_exit(self._wanted.session) or await self.another()
            except NoProxy:
                pass
        return await self.another()

    async def served_by(self, exit: Exit) -> None:
        if self._wanted.session and exit.id != self._pinned:
            await self._router.sessions.propose(self._wanted.session, exit.id, instead_of=self._pinned)

    def has_alternative(self) -> bool:
        return len(self._router.pool.group(self._traits).members) > len(self.tried)

    async def _pinned_exit(self, session: Session) -> Exit | None:
        sessions = self._router.sessions
        self._pinned = await sessions.current(session)
        if not (exit := self._untried(self._pinned)):
            # One that tunnels if there is one, so that the session's http and https can share it.
            if not (chosen := self._pick(self._traits | {TUNNELS}) or self._pick(self._traits)):
                return None
            self._pinned = await sessions.propose(session, chosen.id, instead_of=self._pinned)
            exit = self._untried(self._pinned) or chosen
        if exit.hourly_limit and (wait := await self._wait_for_quota(exit)):
            raise NoProxy("This session's proxy is at its hourly limit.", retry_after=math.ceil(wait))
        self.tried.append(exit)
        return exit

    def _untried(self, proxy_id: UUID | None) -> Exit | None:
        exit = self._router.pool.exits.get(proxy_id) if proxy_id else None
        return exit if exit and self._traits <= exit.traits and exit not in self.tried else None

    def _pick(self, traits: frozenset[str]) -> Exit | None:
        group, strategy = self._router.pool.group(traits), self._wanted.strategy
        self._now = time.monotonic()
        return (
            strategies.pick(group, strategy, self._is_promising)
            or strategies.pick(group, strategy, self._is_well)
            or strategies.pick(group, strategy, self._is_allowed)
        )

    def _is_allowed(self, exit: Exit) -> bool:
        return exit.spent_until <= self._now and exit not in self.tried

    def _is_well(self, exit: Exit) -> bool:
        is_suspect = exit.rests_until > self._now or exit in self._router.reputation.probing
        return not is_suspect and self._is_allowed(exit)

    def _is_promising(self, exit: Exit) -> bool:
        avoided = self._router.reputation.avoided
        return self._is_well(exit) and not (avoided and avoided.get((exit, self.site.name), 0) > self._now)

    async def _wait_for_quota(self, exit: Exit) -> int:
        """0 once this use is counted."""
        if wait := await quotas.take_async(self._router.redis, exit.id, exit.hourly_limit or 0):
            exit.spent_until = time.monotonic() + min(wait, ASK_AGAIN_AFTER)
        return wait
