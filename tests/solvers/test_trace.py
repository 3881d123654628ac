"""Trace estimators."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from solver_cases import blur, influence

from savart.solvers import ExactTrace, Hutchinson, HutchPlusPlus, Problem
from savart.solvers.choice._trace import draw_probes

K, b = blur(80, 30)
A = influence(K, np.eye(30), 0.01)


def problem_with(K=K, **fields):
    L = aslinearoperator(np.eye(K.shape[1]))
    return Problem(K=aslinearoperator(K), b=np.ones(len(K)), L=L, **fields)


def test_the_exact_trace():
    estimate = ExactTrace().estimate(A)
    assert (estimate.value, estimate.error) == (pytest.approx(np.trace(A)), 0)


@pytest.mark.parametrize("estimator", [Hutchinson(16), HutchPlusPlus(16)])
def test_estimates_are_unbiased_and_know_their_error(estimator):
    estimates = [estimator.estimate(A, rng=seed) for seed in range(200)]
    values, errors = np.transpose([(each.value, each.error) for each in estimates])
    assert abs(values.mean() - np.trace(A)) < 4 * values.std() / np.sqrt(200)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.2)


def test_hutch_plus_plus_is_exact_below_its_rank():
    low_rank = K[:, ::6] @ K[:, ::6].T
    assert HutchPlusPlus(16).estimate(low_rank).value == pytest.approx(np.trace(low_rank))


def test_one_probe_cannot_tell_its_error():
    assert Hutchinson(1).estimate(A).error is None


@pytest.mark.parametrize("coloured", [False, True])
@pytest.mark.parametrize("estimator", [ExactTrace(), Hutchinson(4000), HutchPlusPlus(60)])
def test_probes_see_only_observed_rows_and_their_correlation(estimator, coloured):
    observed = np.arange(80) % 5 > 0
    root = (np.eye(80) - np.roll(np.eye(80), 3, axis=0)) / np.sqrt(2) if coloured else np.eye(80)
    masked = K * observed[:, None]
    problem = problem_with(masked, observed=observed, colour=root.dot if coloured else None)
    probes, fit = draw_probes(problem, estimator, 0), influence(masked, np.eye(30), 0.01)
    assert not probes[:, ~observed].any()
    assert np.sum(probes**2) == pytest.approx(64)
    assert np.sum(probes @ fit * probes) == pytest.approx(np.trace(fit @ root @ root.T), rel=0.05)


@pytest.mark.parametrize(("size", "count"), [(50, 24), (3000, 4), (10_000, 1)])
def test_larger_problems_need_fewer_probes(size, count):
    assert draw_probes(problem_with(np.ones((size, 1))), None, 0).shape == (count, size)


def test_the_seed_fixes_the_probes():
    first, again, other = (draw_probes(problem_with(), None, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
