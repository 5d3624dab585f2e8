"""The attempts of one request, one after another, and its session's part in choosing them."""

import math
import secrets
import time

from apps.core.errors import Unavailable
from apps.proxies import quotas
from apps.proxies.routing.bans import Ban
from apps.proxies.routing.vendors import vendor_session, with_targeting
from apps.rotator.protocol.targets import Site
from apps.rotator.routing.attempts import Attempt, exit_name
from apps.rotator.routing.exits import Exit
from apps.rotator.routing.picking import Picker
from apps.rotator.routing.router import Router, Source, Wanted
from apps.rotator.routing.sessions import Pin, Session

RETRY_AFTER = 5
# A limit may be raised, or Redis emptied, so a spent proxy is asked about again before its hour is up.
ASK_AGAIN_AFTER = 30
# A gateway that takes no connection is asked again after this, and then after twice as long each time.
GATEWAY_PAUSE = 0.05
LONGEST_GATEWAY_PAUSE = 1
# For a site not seen before, a tunnel may take this many times what others call slow.
NEW_SITE_FACTOR = 2
# A session should not change its address only because a site is slow.
STICKY_FACTOR = 4


class NoProxy(Unavailable):
    code = "no_proxy_available"


class Route:
    __slots__ = (
        "_picked",
        "_picker",
        "_pinned",
        "attempts",
        "is_sticky",
        "is_tunnel",
        "router",
        "site",
        "wanted",
    )

    def __init__(self, router: Router, wanted: Wanted, site: Site, *, is_tunnel: bool) -> None:
        self.router = router
        self.wanted = wanted
        self.site = site
        self.is_tunnel = is_tunnel
        self.is_sticky = wanted.session is not None
        self.attempts: list[Attempt] = []
        self._picker = Picker(router, wanted, site.domain, self.attempts, is_tunnel=is_tunnel)
        self._pinned: Pin | None = None
        self._picked: tuple[Source, Exit] | None = None

    async def first(self) -> Attempt:
        session = self.wanted.session
        attempt = await (self._by_session(session) if session else self.another())
        if attempt is None:
            raise NoProxy(self._shortage(), retry_after=RETRY_AFTER)
        return attempt

    def first_at_once(self) -> Attempt | None:
        """Not for a session. If it returns None, await `first`."""
        if picked := self._picker.pick():
            source, exit = picked
            if not exit.hourly_limit or exit.take_counted_use():
                return self._attempt(source, exit, "")
            self._picked = picked
        return None

    async def another(self) -> Attempt | None:
        while picked := self._picked or self._picker.pick():
            (source, exit), self._picked = picked, None
            if not exit.hourly_limit or not await self._wait_for_quota(exit):
                return self._attempt(
                    source, exit, self._new_pin(exit).vendor_session if self.is_sticky else ""
                )
        return None

    async def replacement(self) -> Attempt | None:
        """After a proxy has surely failed. All of a session's requests then move to the same one."""
        if self.wanted.session and self.attempts[-1].pin == self._pinned:
            try:
                return await self._by_session(self.wanted.session) or await self.another()
            except NoProxy:
                pass
        return await self.another()

    async def served_by(self, attempt: Attempt) -> None:
        if self.wanted.session and attempt.pin != self._pinned:
            await self.router.sessions.propose(self.wanted.session, attempt.pin, instead_of=self._pinned)

    def has_alternative(self) -> bool:
        return len(self.attempts) < self.wanted.retries.attempts and self._picker.has_alternative()

    def has_untried_tier(self) -> bool:
        tried = {attempt.stats for attempt in self.attempts}
        return any(source.stats not in tried for source in self._picker.sources)

    def exits_in_all(self) -> int:
        return sum(len(source.group.members) for source in self._picker.sources)

    def slow_after(self, attempt: Attempt) -> float:
        """The seconds after which this attempt is slower than the site explains."""
        retries = self.wanted.retries
        shortest = retries.shortest_hedge_delay(is_tunnel=self.is_tunnel)
        if seconds := attempt.stats.latencies.slow_after(shortest, retries.stall):
            return seconds
        elsewhere = self.is_tunnel and self.router.sites.tunnel_latencies.slow_after(shortest, retries.stall)
        return min(NEW_SITE_FACTOR * elsewhere, retries.stall) if elsewhere else retries.stall

    def hedge_delay(self, attempt: Attempt) -> float:
        if self.is_sticky:
            return STICKY_FACTOR * max(self.slow_after(attempt), self.wanted.retries.stall)
        return self.slow_after(attempt)

    async def _by_session(self, session: Session) -> Attempt | None:
        sessions = self.router.sessions
        self._pinned = pin = await sessions.current(session)
        found = self._follow(pin)
        if pin is None or found is None:
            if (found := self._picker.pick(for_session=True)) is None:
                return None
            exits = [found[1], *self._picker.runners_up]
            among = [(self._new_pin(exit), exit.address.name or str(exit.id)) for exit in exits]
            pin = among[0][0]
            self._pinned = await sessions.propose(session, pin, instead_of=self._pinned, among=among)
            if self._pinned and self._pinned != pin and (agreed := self._follow(self._pinned)):
                found[1].address.session_turn = 0  # The session goes elsewhere, so this is still free.
                found, pin = agreed, self._pinned
        source, exit = found
        if exit.hourly_limit and (wait := await self._wait_for_quota(exit)):
            raise NoProxy("This session's proxy is at its hourly limit.", retry_after=math.ceil(wait))
        return self._attempt(source, exit, pin.vendor_session)

    def _follow(self, pin: Pin | None) -> tuple[Source, Exit] | None:
        """Where a pin leads, unless the session has to move."""
        exit = self.router.pool.exits.get(pin.proxy_id) if pin else None
        if pin is None or exit is None or bool(exit.gateway) != bool(pin.vendor_session):
            return None
        tried = [attempt for attempt in self.attempts if attempt.pin == pin]
        # When a gateway itself is out for a moment, the vendor's session is as good as it was.
        if any(not (exit.gateway and it.is_proxys_fault) or it.is_final for it in tried):
            return None
        if self._is_reported(exit, pin):
            return None
        source = self._picker.source_of(exit)
        return (source, exit) if source else None

    def _is_reported(self, exit: Exit, pin: Pin) -> bool:
        name, user_id = exit_name(exit, pin.vendor_session), self.wanted.user_id
        if self.router.bans.reported(name, self.site.domain, user_id) is not Ban.HARD:
            return False
        # With every exit banned, a session keeps the one that it has.
        return bool(exit.gateway) or self._picker.has_welcome_exit()

    def _new_pin(self, exit: Exit) -> Pin:
        # Random, so that no two users' sessions share one of the vendor's, nor a new session an old one's.
        return Pin(exit.id, vendor_session(secrets.token_hex()) if exit.gateway else "")

    def _attempt(self, source: Source, exit: Exit, session: str) -> Attempt:
        source.stats.tier = source.tier
        if exit.gateway:
            countries = (trait for trait in source.group.wanted if trait.startswith("country:"))
            country = next(countries, "").removeprefix("country:")
            proxy = with_targeting(exit.proxy, exit.gateway, country=country, session=session)
            attempt = Attempt(exit, proxy, source.stats, source.tier.name, session, self._pause_before(exit))
        else:
            attempt = Attempt(exit, exit.proxy, source.stats, source.tier.name)
        self.attempts.append(attempt)
        return attempt

    def _pause_before(self, gateway: Exit) -> float:
        outages = sum(attempt.exit is gateway and attempt.is_proxys_fault for attempt in self.attempts)
        return min(GATEWAY_PAUSE * 2**outages, LONGEST_GATEWAY_PAUSE) if outages else 0

    def _shortage(self) -> str:
        wanted = self.wanted
        if not self.router.tiers_of(wanted.pool):
            return f"Every tier of the pool {wanted.pool} has reached its monthly cap."
        filters = sorted(wanted.traits)
        if wanted.pool:
            filters.append(f"pool:{wanted.pool}")
        if wanted.session and filters:
            filters.append("a session")
        if filters:
            return f"No usable proxy fits {', '.join(filters)}."
        return "No usable proxy can keep a session." if wanted.session else "There is no usable proxy."

    async def _wait_for_quota(self, exit: Exit) -> int:
        """0 once this use is counted."""
        if exit.take_counted_use():
            return 0
        if exit.awaits_block:
            wait = await quotas.take_async(self.router.redis, exit.id, exit.hourly_limit or 0)
        else:
            wait = await self._take_block(exit)
        if wait:
            exit.spent_until = time.monotonic() + min(wait, ASK_AGAIN_AFTER)
        return wait

    async def _take_block(self, exit: Exit) -> int:
        asked_at, exit.awaits_block = time.monotonic(), True
        try:
            block = await quotas.take_block(self.router.redis, exit.id, exit.hourly_limit or 0)
        finally:
            exit.awaits_block = False
        if block.uses:
            exit.counted_uses, exit.counted_until = block.uses - 1, asked_at + block.seconds
        return block.wait
