"""One request to a domain: in its turn, through as many proxies as it takes, with the blame rightly laid."""

import time
from dataclasses import dataclass
from uuid import UUID

from apps.core.outbound.client import read_body
from apps.core.outbound.dialer import deadline_in
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.core.outbound.urls import Target
from apps.crawling.fetching.clients import Clients
from apps.crawling.fetching.errors import Remedy, TaskError
from apps.crawling.fetching.pace import Pace
from apps.crawling.fetching.replies import SLOW_DOWN, Answer
from apps.crawling.fetching.rotation import Candidate, Rotation, Use
from apps.proxies.scoring import Outcome

ACCEPT = "text/html,application/xhtml+xml;q=0.9,*/*;q=0.5"
# An HTTP proxy answers these itself when it cannot reach the site, and so does a site's own gateway.
GATEWAY_ERRORS = {502, 504}
# Each miss uses up some patience: the more it costs the site or the task, the more.
PATIENCE, CHEAP, COSTLY, DEAR = 12, 1, 2, 4


@dataclass(frozen=True, slots=True)
class Miss:
    """An attempt that another proxy might do better. `error` stands if none does."""

    error: TaskError
    failure: Failure
    blame: Blame
    cost: int


@dataclass(frozen=True)
class Requester:
    """Without a rotation, requests go direct."""

    clients: Clients
    pace: Pace
    rotation: Rotation | None
    user_agent: str
    timeout: float
    max_bytes: int

    async def get(self, target: Target, *, may_cut: bool = False) -> Answer:
        """With `may_cut`, the start of a body that is too large will do."""
        if self.rotation:
            return await self._rotate(self.rotation, target, may_cut)
        await self.pace.turn()
        result = await self._attempt(target, None, may_cut)
        if isinstance(result, Miss):
            raise result.error
        return result

    async def _rotate(self, rotation: Rotation, target: Target, may_cut: bool) -> Answer:
        tried: set[UUID] = set()
        suspects: list[tuple[Candidate, Miss]] = []
        error, patience, is_answered = TaskError("", Remedy.WAIT), PATIENCE, False
        try:
            while patience > 0 and rotation.available(tried):
                await self.pace.turn()
                if (proxy := await rotation.take(tried)) is None:
                    break
                result = await self._attempt(target, proxy, may_cut)
                if isinstance(result, Answer):
                    is_answered = result.status < 500
                    failure = None if is_answered and result.status not in SLOW_DOWN else Failure.STATUS
                    rotation.report(proxy, Use(Outcome(proxy.id, failure, result.elapsed_ms, at_fault=False)))
                    return result
                tried.add(proxy.id)
                patience -= result.cost
                if result.blame is Blame.PATH:
                    suspects.append((proxy, result))
                else:
                    outcome = Outcome(proxy.id, result.failure, at_fault=result.blame is Blame.PROXY)
                    rotation.report(proxy, Use(outcome, str(result.error)))
                # What the site may have done says more than a proxy that was down.
                if error.remedy is not Remedy.RETRY or result.blame is not Blame.PROXY:
                    error = result.error
            raise error
        finally:
            # Only another proxy's success shows that the site was up. So a dead shop harms no proxy.
            for proxy, miss in suspects:
                at_fault = is_answered and miss.failure is not Failure.STATUS
                outcome = Outcome(proxy.id, miss.failure, at_fault=at_fault)
                rotation.report(proxy, Use(outcome, str(miss.error) if is_answered else ""))

    async def _attempt(self, target: Target, proxy: Candidate | None, may_cut: bool) -> Answer | Miss:
        try:
            answer = await self._send(target, proxy, may_cut)
        except OutboundError as error:
            return self._explain(error, proxy.id if proxy else None)
        if (is_challenge := answer.is_challenge()) or answer.status == 403:
            if answer.status in SLOW_DOWN and answer.retry_after:
                self.pace.slow_down(answer.retry_after)
            what = f"with a challenge page ({answer.summary})" if is_challenge else answer.summary
            ban = answer.error(f"The site answered {what}", Remedy.RETRY)
            return Miss(ban, Failure.BANNED, Blame.SITE, COSTLY)
        if proxy and proxy.upstream.speaks_http and not target.tls and answer.status in GATEWAY_ERRORS:
            doubt = answer.error(f"The site or the proxy answered {answer.summary}", Remedy.RETRY)
            return Miss(doubt, Failure.STATUS, Blame.PATH, DEAR)
        if answer.status in SLOW_DOWN:
            self.pace.slow_down(answer.retry_after)
        elif answer.status < 500:
            self.pace.recover()
        return answer

    async def _send(self, target: Target, proxy: Candidate | None, may_cut: bool) -> Answer:
        headers = {"User-Agent": self.user_agent, "Accept": ACCEPT}
        started = time.perf_counter()
        async with (
            self.clients.through(proxy.upstream if proxy else None) as client,
            client.request("GET", target, headers=headers, deadline=deadline_in(self.timeout)) as response,
        ):
            self.pace.answered()
            body = await read_body(response, self.max_bytes, may_cut=may_cut)
        elapsed_ms = 1000 * (time.perf_counter() - started)
        return Answer(response.status, response.headers, body, elapsed_ms, proxy.id if proxy else None)

    @staticmethod
    def _explain(error: OutboundError, proxy_id: UUID | None) -> Miss:
        """Raises where no other proxy could help."""
        if error.failure in {Failure.NOT_ALLOWED, Failure.TOO_LARGE}:
            remedy = Remedy.GIVE_UP
        else:
            remedy = Remedy.TRY_AGAIN if error.blame in {Blame.PROXY, Blame.US} else Remedy.RETRY
        explained = TaskError(str(error), remedy, proxy_id=proxy_id)
        if error.blame in {Blame.SITE, Blame.US}:
            raise explained
        cost = CHEAP if error.blame is Blame.PROXY else DEAR if error.failure is Failure.TIMEOUT else COSTLY
        return Miss(explained, error.failure, error.blame, cost)
