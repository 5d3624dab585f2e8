import pytest

from benchmarks.drills import faults


@pytest.mark.peers
@pytest.mark.timeout(420)
def test_all_work_returns_and_every_invariant_holds_after_everything_is_killed_under_load():
    assert list(faults.run_short()) == []
