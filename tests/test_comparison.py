"""The comparison of methods, against runs made one by one."""

from functools import partial

import numpy as np
import pytest
from solver_cases import Counted, distance, minimiser

import savart
from savart import InputError, SavartWarning, problems


def test_a_comparison_reports_what_a_single_run_gives():
    methods = {
        "50% | own": lambda case, L: case.K.T @ case.b,
        "cg": "cg",
        "gk": {"method": "golub-kahan"},
    }
    with pytest.warns(SavartWarning, match="cg always refused.*symmetric") as caught:
        found = problems.compare(methods, [partial(problems.heat, 40)], seeds=[3], order=1)
    assert (caught[0].message.code, caught[0].filename) == ("always_refused", __file__)
    own, refused, hybrid = found.runs
    case, L = problems.heat(40, rng=3), np.diff(np.eye(40), axis=0)
    error = case.error(savart.solve(K := Counted(case.K), case.b, L, "golub-kahan").x)
    best = min(
        distance(minimiser(case.K, case.b, L, lam), case.x) for lam in np.logspace(-8, 0, 200)
    )
    assert (hybrid.error, hybrid.ratio) == pytest.approx((error, error / best), rel=0.01)
    assert hybrid.products == pytest.approx(K.products, rel=0.1)
    assert (own.products, refused.ok) == (1, False)
    assert f"| heat | 1% | 1 | – | {hybrid.products} |" in str(found)
    assert r"50\% | own" in found.table(latex=True)


def test_the_best_error_of_a_large_problem_is_found_by_iterating():
    (run,) = problems.compare(
        ["auto"], [partial(problems.deblurring, 64)], noises=[0.1], seeds=1
    ).runs
    assert 1 <= run.ratio < 1.1


def test_a_comparison_needs_distinct_labels():
    with pytest.raises(InputError, match="dict"):
        problems.compare(["auto"], [partial(problems.shaw, 20), partial(problems.shaw, 30)])
