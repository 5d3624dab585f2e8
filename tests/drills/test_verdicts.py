import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import psutil
import pytest

from benchmarks.drills.load import Success, longest_wait
from benchmarks.drills.soak import DESCRIPTORS, MEGABYTES, Trend, footprints


@pytest.mark.parametrize(
    ("ends", "wait"),
    [([], 20), ([5, 11, 25, 26], 14), ([11, 12], 18), ([28, 29, 99], 18)],
    ids=["none", "one last answer from the dying", "never back", "late"],
)
def test_an_outage_is_the_longest_stretch_without_a_success(ends, wait):
    assert longest_wait([Success(end - 1, end) for end in ends], since=10, until=30) == wait


@pytest.mark.parametrize("allowance", [MEGABYTES, DESCRIPTORS])
@pytest.mark.parametrize(
    ("samples", "is_flat"),
    [
        ([10] * 10 + [100] * 30, True),
        ([100] * 38 + [900, 100], True),
        (range(100, 140), False),
    ],
    ids=["warm-up", "spike", "leak"],
)
def test_only_lasting_growth_fails_a_soak(samples, is_flat, allowance):
    assert Trend.of(samples).is_flat(allowance) is is_flat


def test_a_pool_grows_by_its_largest_child_and_not_by_one_more():
    def holding(megabytes):
        script = f"kept = b'x' * ({megabytes} << 20); print(flush=True); input()"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        child = started.enter_context(subprocess.Popen([sys.executable, "-c", script], **pipes))
        child.stdout.readline()
        return psutil.Process(child.pid)

    def megabytes(name, *children):
        family = SimpleNamespace(**own, children=lambda recursive: children)
        return [size for size, _ in footprints(name, family).values()]

    with ExitStack() as started:
        parent, small, large = holding(0), holding(20), holding(40)
        own = {"memory_info": parent.memory_info, "num_fds": parent.num_fds}
        base, none = megabytes("worker")
        assert none == 0
        assert megabytes("worker", small, small) == pytest.approx([base, base + 20], abs=2)
        assert megabytes("worker", small, large) == pytest.approx([base, base + 40], abs=2)
        assert megabytes("postgresql", small, large) == pytest.approx([3 * base + 60], abs=4)
