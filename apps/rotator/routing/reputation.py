"""What each attempt teaches: to this process at once, and to the pool's health record in batches."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import closing

from apps.core.outbound.dialer import Dialer, deadline_in, within
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.proxies.scoring import Outcome
from apps.rotator.protocol.targets import Site
from apps.rotator.routing.exits import LONGEST_REST, Exit

AVOID_AFTER_FAILURE = 60
MAX_AVOIDED = 100_000
# The proxy's rules, or the site's firewall: neither says that the proxy is unwell.
NOT_ILLNESS = {Failure.DENIED, Failure.REFUSED}
# Each is answered by the proxy itself, if only with an error, and reaches no site.
HTTP_PROBE = b"OPTIONS * HTTP/1.1\r\nHost: outgate.invalid\r\nMax-Forwards: 0\r\nConnection: close\r\n\r\n"
PROBES = {"socks5": b"\5\2\0\2", "socks4": b"\4\0" + bytes(7)}


class Reputation:
    def __init__(
        self, dialer: Dialer, report: Callable[[Outcome], None], *, stall: float, avoid_after_ban: float
    ) -> None:
        self._dialer = dialer
        self._report = report
        self._stall = stall
        self._avoid_after_ban = avoid_after_ban
        self.avoided: OrderedDict[tuple[Exit, str], float] = OrderedDict()
        """Until when an exit is a last resort for a site."""
        self.probing: dict[Exit, asyncio.Task[None]] = {}

    def worked(self, exit: Exit, latency_ms: float | None) -> None:
        exit.succeed(latency_ms)
        self._report(Outcome(exit.id, latency_ms=latency_ms))

    def turned_away(self, exit: Exit, site: Site, failure: Failure) -> None:
        """A reply came, but not a welcome. That may be so for every proxy, so none loses health by it."""
        self._avoid(exit, site, self._avoid_after_ban if failure is Failure.BANNED else AVOID_AFTER_FAILURE)
        self._report(Outcome(exit.id, failure, at_fault=False))

    def failed(self, exit: Exit, site: Site, error: OutboundError, *, site_is_up: bool) -> None:
        """A failure beyond the proxy counts against it only if another proxy then reached the site.

        Even so it counts once a minute for each site, so that one erratic site cannot open a breaker.
        """
        if error.blame is Blame.US:
            return
        at_fault = error.blame is Blame.PROXY
        if error.blame is Blame.PATH and site_is_up:
            is_news = self.avoided.get((exit, site.name), 0) <= time.monotonic()
            at_fault = is_news and error.failure not in NOT_ILLNESS
            self._avoid(exit, site, AVOID_AFTER_FAILURE)
        if at_fault:
            exit.fail(time.monotonic())
        self._report(Outcome(exit.id, error.failure, at_fault=at_fault))

    def _avoid(self, exit: Exit, site: Site, seconds: float) -> None:
        self.avoided.pop((exit, site.name), None)
        self.avoided[exit, site.name] = time.monotonic() + seconds
        if len(self.avoided) > MAX_AVOIDED:
            self.avoided.popitem(last=False)

    def suspect(self, exit: Exit) -> None:
        """A request is waiting long. Find out whether the site is slow or the proxy has stalled."""
        if exit not in self.probing:
            self.probing[exit] = asyncio.create_task(self._probe(exit))
            self.probing[exit].add_done_callback(lambda _: self.probing.pop(exit))

    async def _probe(self, exit: Exit) -> None:
        deadline = deadline_in(self._stall)
        try:
            with closing(await self._dialer.open_proxy(exit.proxy, deadline=deadline)) as stream:
                stream.transport.write(PROBES.get(exit.proxy.protocol, HTTP_PROBE))
                await within(deadline, stream.read(), Blame.PROXY, "Probing the proxy")
        except OutboundError as error:
            if error.failure is Failure.TIMEOUT:
                exit.found_silent_at = time.monotonic()
                exit.fail(exit.found_silent_at)
                exit.rests_until = max(exit.rests_until, exit.found_silent_at + LONGEST_REST)
                self._report(Outcome(exit.id, Failure.TIMEOUT))
