"""A long, even load, under which no process may keep growing."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import psutil

from apps.ops.lab import Lab
from benchmarks.drills import invariants
from benchmarks.drills.faults import PROCESSES, RETURNS_WITHIN, SERVERS
from benchmarks.drills.load import Load, longest_wait
from benchmarks.drills.scene import RELAYS, Scene
from tests.support.stack import Stack

SAMPLES = 40
MAX_MINUTES = 24 * 60
# These start and end children as work comes and goes, up to so many. A sum would show that as growth.
PARSERS, WORKERS = 2, 6
POOLS = dict.fromkeys(RELAYS, PARSERS) | {"worker": WORKERS}
POOL_SETTINGS = {"OUTGATE_CRAWL_PARSERS": str(PARSERS), "OUTGATE_WORKER_PROCESSES": str(WORKERS)}


@dataclass(frozen=True)
class Allowance:
    """Growth counts only above both, since caches fill and connections come and go."""

    share: float
    amount: float


MEGABYTES, DESCRIPTORS = Allowance(0.05, 5), Allowance(0.1, 10)


@dataclass(frozen=True)
class Trend:
    early: float
    late: float

    @classmethod
    def of(cls, samples: Sequence[float]) -> "Trend":
        """The medians of the second and the last quarter. The first is the warm-up."""
        quarter = len(samples) // 4
        return cls(statistics.median(samples[quarter : 2 * quarter]), statistics.median(samples[-quarter:]))

    def is_flat(self, allowance: Allowance) -> bool:
        return self.late - self.early <= max(allowance.share * self.early, allowance.amount)

    def __str__(self) -> str:
        return f"{self.early:,.0f} → {self.late:,.0f}"


def footprint(family: Sequence[psutil.Process]) -> tuple[float, int]:
    """Megabytes and descriptors. Shared memory is left out: PostgreSQL's buffers fill by design."""
    size = descriptors = 0
    for process in family:
        with suppress(psutil.NoSuchProcess):
            memory = process.memory_info()
            size += memory.rss - getattr(memory, "shared", 0)
            descriptors += process.num_fds()
    return size / 2**20, descriptors


def footprints(name: str, parent: psutil.Process) -> dict[str, tuple[float, int]]:
    children = parent.children(recursive=True)
    if name not in POOLS:
        return {name: footprint([parent, *children])}
    sizes, descriptors = zip((0.0, 0), *(footprint([child]) for child in children), strict=True)
    return {name: footprint([parent]), f"{name}, its largest child": (max(sizes), max(descriptors))}


def run(minutes: float) -> Iterator[str]:
    """Prints what it measures, and yields each problem."""
    with Lab() as lab, Stack(**POOL_SETTINGS).migrated() as stack:
        load = Load(Scene(lab, stack))
        assert stack.server
        supervisor = psutil.Process(stack.server.pid)
        parents = {name: psutil.Process(stack.pid(name)) for name in PROCESSES + SERVERS}
        samples: dict[str, list[tuple[float, int]]] = defaultdict(list)
        children: dict[str, list[int]] = defaultdict(list)
        with load.running():
            start = time.monotonic()
            for number in range(1, SAMPLES + 1):
                time.sleep(max(start + number * minutes * 60 / SAMPLES - time.monotonic(), 0))
                samples["serve"].append(footprint([supervisor]))
                for name, parent in parents.items():
                    if not parent.is_running():
                        yield f"{name} ended by itself"
                        return
                    children[name].append(len(parent.children(recursive=True)))
                    for row, taken in footprints(name, parent).items():
                        samples[row].append(taken)
            end = time.monotonic()

        print("| Process | Memory, MB | File descriptors |\n|---|---|---|")
        for name, row_samples in samples.items():
            memory, descriptors = (Trend.of(series) for series in zip(*row_samples, strict=True))
            print(f"| {name} | {memory} | {descriptors} |")
            if not memory.is_flat(MEGABYTES):
                yield f"The memory of {name} grew: {memory} MB"
            if not descriptors.is_flat(DESCRIPTORS):
                yield f"The file descriptors of {name} grew: {descriptors}"
        print()
        for name, most in POOLS.items():
            print(f"Children of {name}: {(trend := Trend.of(children[name]))}, of up to {most}.")
            if trend.late > most:
                yield f"{name} has more than {most} children"
        print(f"Acknowledged: {load.receipts}.\nFailed: {load.failure_summary() or 'nothing'}.")
        for name, done in load.successes.items():
            if not done or longest_wait(done, start, end) > RETURNS_WITHIN:
                yield f"{name} stopped succeeding"
        with stack.database() as database:
            yield from invariants.broken_once_settled(database, load.receipts)
