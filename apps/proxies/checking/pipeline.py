"""Taking a proxy through the stages."""

import asyncio
import logging
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime

from apps.core.outbound.dialer import Dialer, deadline_in, not_allowed
from apps.core.outbound.failures import Blame, Failure, OutboundError
from apps.core.outbound.handshakes import Upstream
from apps.proxies.checking.judges import Judge, Panel
from apps.proxies.checking.stages import STAGES, Probe

logger = logging.getLogger(__name__)

# Starting thousands at once would time our own queue instead of the proxies.
STARTS_PER_TURN = 16


@dataclass(frozen=True, slots=True)
class Attempt:
    stage: int
    name: str
    detail: str
    elapsed_ms: float | None = None
    failure: Failure | None = None
    condemns: bool = False
    is_excused: bool = False
    judge: Judge | None = None

    @property
    def verdict(self) -> str:
        if self.failure is None:
            return "passed"
        return "inconclusive" if self.is_excused or (self.judge and self.judge.error) else "failed"

    @property
    def explanation(self) -> str:
        if self.failure and self.judge and self.judge.error:
            return f"{self.detail}, but the judge does not answer us directly either"
        return self.detail


@dataclass(frozen=True, slots=True)
class Findings:
    """A failed attempt's verdict is final only once its judge has been surveyed again."""

    attempts: tuple[Attempt, ...]
    latency_ms: float = 0
    exit_ip: str | None = None
    anonymity: str = ""
    supports_tls: bool | None = None
    at: datetime = field(default_factory=lambda: datetime.now(UTC))

    @property
    def last(self) -> Attempt:
        return self.attempts[-1]

    @property
    def verdict(self) -> str:
        return self.last.verdict if self.last.condemns else "passed"

    @property
    def is_outside(self) -> bool:
        return self.last.stage == 1 and self.last.failure is Failure.NOT_ALLOWED


def _not_tried(failure: Failure, reason: str) -> Findings:
    return Findings((Attempt(1, STAGES[0].name, reason, failure=failure, condemns=True, is_excused=True),))


class Checker:
    def __init__(self, dialer: Dialer, panel: Panel, timeout: float) -> None:
        self._dialer, self._panel, self._timeout = dialer, panel, timeout
        self._gate = asyncio.Semaphore(STARTS_PER_TURN)

    async def check(self, proxy: Upstream) -> Findings:
        """Each stage has the whole timeout, and the first failure ends the check."""
        async with self._gate:
            await asyncio.sleep(0)
        if not self._dialer.policy.allows_text(proxy.host):
            return _not_tried(Failure.NOT_ALLOWED, str(not_allowed(proxy.host)))
        if (judge := self._panel.main) is None:
            return _not_tried(Failure.UNREACHABLE, self._panel.outage)
        try:
            with ExitStack() as cleanup:
                probe = Probe(proxy, self._dialer, judge, self._panel.first(tls=True), cleanup)
                return await self._run_stages(probe)
        except Exception:
            # Otherwise one odd proxy would take down every run that claims it, and its batch with it.
            logger.exception("The check of %s broke", proxy.host)
            return _not_tried(Failure.PROTOCOL, "The check broke on our side; the log has the cause")

    async def _run_stages(self, probe: Probe) -> Findings:
        attempts, latency_ms = [], 0.0
        for number, stage in enumerate(STAGES, 1):
            if (judge := stage.judge(probe)) is None:
                continue
            started = time.perf_counter()
            try:
                detail = await stage.run(probe, deadline_in(self._timeout))
            except OutboundError as error:
                attempts.append(
                    Attempt(
                        number,
                        stage.name,
                        str(error),
                        _ms_since(started),
                        error.failure,
                        condemns=stage.condemns(error),
                        is_excused=error.blame in {Blame.US, Blame.SITE},
                        judge=judge,
                    )
                )
                break
            attempts.append(Attempt(number, stage.name, detail, elapsed := _ms_since(started)))
            latency_ms += elapsed if stage.is_timed else 0
        return Findings(tuple(attempts), latency_ms, probe.exit_ip, probe.anonymity, probe.supports_tls)


def _ms_since(started: float) -> float:
    return round((time.perf_counter() - started) * 1000, 2)
