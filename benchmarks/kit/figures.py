import os
import sys
import time
from dataclasses import dataclass
from subprocess import DEVNULL

from tests.support.stack import Stack


@dataclass(frozen=True)
class Figure:
    work: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        goal = outcome = ""
        if self.at_least is not None:
            goal, outcome = f"≥ {self.at_least:,}", "met" if self.value >= self.at_least else "MISSED"
        elif self.at_most is not None:
            goal, outcome = f"≤ {self.at_most:,}", "met" if self.value <= self.at_most else "MISSED"
        digits = 0 if self.value >= 100 else 1 if self.value >= 10 else 2
        return f"| {self.work} | {self.value:,.{digits}f} {self.unit} | {goal} | {outcome} |"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float


def verify(what: str, found: object, expected: object) -> None:
    """A figure counts only if the work was really done."""
    if found != expected:
        raise SystemExit(f"{what}: found {found!r}, expected {expected!r}")


def measure_command(stack: Stack, *arguments: object) -> Cost:
    """From the start of the process to its end, Python's start-up included."""
    started = time.perf_counter()
    process = stack.spawn(*arguments, stdout=DEVNULL, stderr=DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    verify(f"The exit status of {arguments[0]}", process.returncode, 0)
    return Cost(
        time.perf_counter() - started, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    )
