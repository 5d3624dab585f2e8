"""A page of a domain. Before every hop come the blocklist, the hop's own domain and its robots.txt."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from apps.core.outbound.client import MAX_REDIRECTS
from apps.core.outbound.urls import Target
from apps.crawling.fetching.errors import Elsewhere, Owner, Remedy, TaskError
from apps.crawling.fetching.replies import Answer
from apps.crawling.fetching.requester import Requester
from apps.crawling.fetching.robots import Robots, Rules


class Fetcher:
    """Raises only `TaskError`. Another thread drains `new_robots`, to store them."""

    def __init__(
        self,
        home: str,
        requester: Requester,
        blocked_by: Callable[[str], str | None],
        other_owner: Callable[[Target], Owner | None],
        known: Iterable[Robots],
    ) -> None:
        """`home` is the origin of the domain's base URL."""
        self._home, self._requester, self._blocked_by = home, requester, blocked_by
        self._other_owner = other_owner
        self._asking: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._rules: dict[str, Rules] = {}
        self._robots = {robots.origin: robots for robots in known}
        self.new_robots: deque[Robots] = deque()

    @property
    def home_outage(self) -> Robots | None:
        """The domain's own robots.txt, while it cannot be read."""
        robots = self._robots.get(self._home)
        return robots if robots and robots.error and robots.seconds_left > 0 else None

    async def page(self, url: str) -> tuple[str, Answer]:
        """The URL that the redirects ended at, and its HTML."""
        target, answer = await self._follow(Target.parse(url), is_page=True)
        answer.require_page()
        return target.url, answer

    async def robots_of(self, origin: str) -> Robots:
        async with self._asking[origin]:
            robots = self._robots.get(origin)
            if robots is None or robots.seconds_left <= 0:
                robots = self._robots[origin] = await self._fetch_robots(origin, robots)
                self.new_robots.append(robots)
                self._rules.pop(origin, None)
        if not robots.error and origin not in self._rules:
            self._rules[origin] = Rules(robots.content, self._requester.user_agent)
            self._requester.pace.robots_delay = max(rules.crawl_delay for rules in self._rules.values())
        return robots

    async def _follow(self, target: Target, *, is_page: bool) -> tuple[Target, Answer]:
        visited: set[str] = set()
        status = None
        while True:
            subject = f"The redirect to {target.url.partition('?')[0][:200]}" if visited else "This URL"
            if listed := self._blocked_by(target.host):
                raise TaskError(f"{subject} is refused: {listed} is on the blocklist", Remedy.GIVE_UP)
            # A robots.txt is followed into another domain, since its rules are needed here.
            if (owner := self._other_owner(target)) and (is_page or (visited and not owner.is_active)):
                raise Elsewhere(target.url, owner, status=status)
            if is_page:
                await self._obey(target, subject)
            visited.add(target.url)
            answer = await self._requester.get(target, may_cut=not is_page)
            if (location := answer.location) is None:
                return target, answer
            status = answer.status
            try:
                target = Target.parse(location, target.url)
            except ValueError as error:
                problem = f"The redirect is refused: {error}"
            else:
                if target.url not in visited and len(visited) <= MAX_REDIRECTS:
                    continue
                problem = (
                    "A redirect loop" if target.url in visited else f"More than {MAX_REDIRECTS} redirects"
                )
            raise answer.error(problem, Remedy.GIVE_UP)

    async def _obey(self, target: Target, subject: str) -> None:
        robots = await self.robots_of(target.origin)
        if not robots.error:
            if self._rules[target.origin].allow(target.url):
                return
            raise TaskError(f"{subject} is disallowed by robots.txt", Remedy.GIVE_UP)
        if robots.http_status_code:
            # For its own origin the whole domain waits, so the task keeps its place.
            after = None if target.origin == self._home else robots.seconds_left
            raise TaskError(robots.error, Remedy.WAIT, after=after)
        # The page would have fared no better, and a shop that is gone must not keep its tasks for ever.
        raise TaskError(robots.error, Remedy.RETRY)

    async def _fetch_robots(self, origin: str, previous: Robots | None) -> Robots:
        try:
            _, answer = await self._follow(Target.parse(f"{origin}/robots.txt"), is_page=False)
        except Elsewhere as error:
            return Robots.unreachable(origin, error.status, f"{error}, which is disabled", previous)
        except TaskError as error:
            # Redirects that lead nowhere, and a 403 to every proxy, mean that there is no file to be had.
            if error.status and (error.remedy is Remedy.GIVE_UP or error.status == 403):
                return Robots.read(origin, error.status, b"")
            if error.remedy is Remedy.GIVE_UP:
                raise TaskError(f"robots.txt cannot be read. {error}", error.remedy) from None
            if error.remedy is not Remedy.RETRY:
                raise
            return Robots.unreachable(origin, None, str(error), previous)
        if answer.status >= 500 or answer.status == 429:
            return Robots.unreachable(origin, answer.status, f"The site answered {answer.summary}", previous)
        return Robots.read(origin, answer.status, answer.body)
