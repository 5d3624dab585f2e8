"""Which exit a request tries next."""

import random
import time
from collections.abc import Sequence
from uuid import UUID

from apps.proxies.routing.bans import Ban
from apps.rotator.routing import strategies
from apps.rotator.routing.attempts import Attempt
from apps.rotator.routing.exits import DISCREET, PLAIN, TUNNELS, Exit, Fits
from apps.rotator.routing.router import Router, Source, Wanted

# One request gives up on a tier after this many attempts, if there is another tier.
ATTEMPTS_PER_TIER = 4
PROVEN_DRAWS = 6
# What lets a session's http and https share one address.
VERSATILE = frozenset({TUNNELS, PLAIN, DISCREET})


class Picker:
    __slots__ = ("_attempts", "_now", "_router", "_site", "_user_id", "_wanted", "runners_up", "sources")

    runners_up: Sequence[Exit]
    """After a pick for a session: what would do as well, should another relay have just given that exit."""

    def __init__(
        self, router: Router, wanted: Wanted, site: str, attempts: Sequence[Attempt], *, is_tunnel: bool
    ) -> None:
        self._router = router
        self._wanted = wanted
        self._user_id: UUID = wanted.user_id
        self._site = site
        self._attempts = attempts
        self._now = 0.0
        self.sources = router.sources(
            wanted.user_id.int, site, wanted.pool, wanted.traits, is_tunnel, wanted.session is not None
        )

    def pick(self, *, for_session: bool = False) -> tuple[Source, Exit] | None:
        self._now = time.monotonic()
        sources = self.sources if len(self.sources) == 1 else sorted(self.sources, key=self._is_failing)
        choose = self._choose_for_session if for_session else self._choose
        for fits in (
            self._is_promising,
            self._is_welcome,
            self._is_tolerated,
            self._is_well,
            self._is_allowed,
        ):
            for source in sources:
                if exit := choose(source, fits):
                    return source, exit
        return None

    def source_of(self, exit: Exit) -> Source | None:
        return next((source for source in self.sources if exit in source.group), None)

    def has_alternative(self) -> bool:
        self._now = time.monotonic()
        return any(
            len(source.group.members) > len(self._attempts)
            or strategies.sample(source.group, self._is_allowed)
            for source in self.sources
        )

    def has_welcome_exit(self) -> bool:
        self._now = time.monotonic()
        return any(strategies.sample(source.group, self._is_promising) for source in self.sources)

    def _is_failing(self, source: Source) -> bool:
        tried = sum(attempt.stats is source.stats for attempt in self._attempts)
        is_passed_over = source.tier.is_passed_over(self._router.bans, self._site, self._user_id)
        return is_passed_over or tried >= ATTEMPTS_PER_TIER

    def _choose(self, source: Source, fits: Fits) -> Exit | None:
        strategy, stats = self._wanted.strategy, source.stats
        # A request that has met one bad exit is not spent on trying out another.
        if strategy == "weighted" and stats.proven and (self._attempts or stats.should_stay_with_proven()):
            drawn = random.choices(list(stats.proven), k=PROVEN_DRAWS)
            if proven := self._usable(drawn, source, fits):
                return strategies.pick_among(proven)
        return strategies.pick(source.group, strategy, fits)

    def _choose_for_session(self, source: Source, fits: Fits) -> Exit | None:
        strategy, self.runners_up = self._wanted.strategy, []
        if strategy != "weighted":
            versatile = strategies.pick(
                source.group, strategy, lambda it: it.traits >= VERSATILE and fits(it)
            )
            return versatile or strategies.pick(source.group, strategy, fits)
        exits = []
        if source.stats.should_stay_with_proven():
            exits = self._usable(list(source.stats.proven), source, fits)
        exits = exits or strategies.sample(source.group, fits)
        if not exits:
            return strategies.pick(source.group, strategy, fits)
        exits = [exit for exit in exits if exit.traits >= VERSATILE] or exits
        picked, *self.runners_up = strategies.pick_for_session(exits)
        return picked

    def _usable(self, proven: list[Exit], source: Source, fits: Fits) -> list[Exit]:
        usable = []
        for exit in proven:
            if exit not in source.group or self._ban(exit):
                source.stats.proven.pop(exit, None)
            elif fits(exit):
                usable.append(exit)
        return usable

    def _ban(self, exit: Exit) -> Ban:
        return self._router.bans.of(exit.address.name, self._site, self._user_id)

    def _is_allowed(self, exit: Exit) -> bool:
        if exit.spent_until > self._now:
            return False
        # A gateway has another exit to offer, unless it has refused the account.
        return not any(it.exit is exit and (not exit.gateway or it.is_final) for it in self._attempts)

    def _is_well(self, exit: Exit) -> bool:
        if exit.rests_until > self._now or exit in self._router.reputation.probing:
            return False
        return self._is_allowed(exit) if self._attempts else exit.spent_until <= self._now

    def _is_tolerated(self, exit: Exit) -> bool:
        return self._is_well(exit) and self._ban(exit) is not Ban.HARD

    def _is_welcome(self, exit: Exit) -> bool:
        return bool(self._attempts) and self._is_well(exit) and not self._ban(exit)

    def _is_promising(self, exit: Exit) -> bool:
        """Welcome, and not at an address that this request has tried in vain."""
        if not self._is_well(exit) or self._ban(exit):
            return False
        if not self._attempts or exit.gateway:
            return True
        return not any(it.exit.address is exit.address and not it.is_proxys_fault for it in self._attempts)
