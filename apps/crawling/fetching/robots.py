"""robots.txt, by RFC 9309."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Self

from protego import Protego

from apps.crawling.fetching.pace import MAX_DELAY

MAX_BYTES = 512 * 1024
KEPT = timedelta(hours=24)
# A 403 may be meant for the proxies that asked, and not for the file.
KEPT_IF_FORBIDDEN = timedelta(minutes=5)
FIRST_RETRY, LAST_RETRY = 5, 3600


@dataclass(frozen=True)
class Robots:
    """The fields are `RobotsFile` columns of the same names."""

    origin: str
    content: str
    http_status_code: int | None
    error: str
    failures: int
    fetched_at: datetime
    expires_at: datetime

    @classmethod
    def read(cls, origin: str, status: int, body: bytes) -> Self:
        """From an answer that is no server error. Any but a success means that there are no rules."""
        if len(body) > MAX_BYTES:
            body = body[:MAX_BYTES].rpartition(b"\n")[0]
        encoding = "utf-16" if body.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        content = body.decode(encoding, "replace").replace("\0", "") if 200 <= status < 300 else ""
        now = datetime.now(UTC)
        return cls(origin, content, status, "", 0, now, now + (KEPT_IF_FORBIDDEN if status == 403 else KEPT))

    @classmethod
    def unreachable(cls, origin: str, status: int | None, cause: str, previous: "Robots | None") -> Self:
        failures, now = previous.failures if previous else 0, datetime.now(UTC)
        wait = timedelta(seconds=min(FIRST_RETRY * 2 ** min(failures, 20), LAST_RETRY))
        error = f"robots.txt cannot be read, so nothing is allowed for now. {cause}"
        return cls(origin, "", status, error, failures + 1, now, now + wait)

    @property
    def seconds_left(self) -> float:
        return (self.expires_at - datetime.now(UTC)).total_seconds()

    @cached_property
    def _rules(self) -> Protego:
        return Protego.parse(self.content)

    def allows(self, url: str, user_agent: str) -> bool:
        return not self.error and self._rules.can_fetch(url, user_agent)

    def crawl_delay(self, user_agent: str) -> float:
        return min(self._rules.crawl_delay(user_agent) or 0, MAX_DELAY)
