import pytest

from benchmarks.drills.load import Success, longest_wait
from benchmarks.drills.soak import DESCRIPTORS, MEGABYTES, Trend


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
