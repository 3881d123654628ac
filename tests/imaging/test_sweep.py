"""The first cases of `benchmarks/sweep.py`. Give it a failing seed to see that case in detail."""

import pytest
from sweep import run_case

PROMISES = ("exception", "silent", "cure", "flip")
SLOW = [pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 3, 4)]


@pytest.mark.parametrize("seed", [0, 2, 5, 6, 7, 78, 84, *SLOW])  # 78 and 84 have awkward sizes.
def test_a_random_case_has_no_silent_error_harmful_cure_or_change_by_a_flip(seed):
    outcome = run_case(seed, compare=False)
    broken = [fault for fault in outcome.faults() if fault[0] in PROMISES]
    assert not broken, f"{outcome.description}\n{outcome.exception}"
