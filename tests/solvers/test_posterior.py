"""The normal equations and the posterior sampler, against dense matrices."""

import numpy as np
import pytest
import scipy.sparse
from solver_cases import bare, blur, difference, distance

import savart
from savart.solvers import NormalEquations, Posterior, Status
from savart.solvers.report import _posterior

K, b = blur(50, 40)
L, LAM = difference(40, 1), 0.05
H = K.T @ K + LAM * L.T @ L
COLOUR = np.exp(-abs(np.arange(50)[:, None] - np.arange(50)) / 2)


def test_the_normal_equations_stay_within_single_precision_in_si_units():
    single = bare(np.float32(1e-9 * K)), bare(np.float32(1e14 * L))
    normal = NormalEquations(*single, 1e-46 * LAM)
    x = np.float32(np.cos(np.arange(40)))
    assert distance(1e18 * normal(x), H @ x) < 1e-5
    assert distance(1e18 * normal.penalty(x), LAM * L.T @ L @ x) < 1e-5
    found = normal.rough_solve(1e-60 * K.T @ b, 60)
    assert found.dtype == float
    assert distance(1e42 * found, np.linalg.solve(H, K.T @ b)) < 1e-4


@pytest.mark.parametrize("prior", [0.0, 3.0])
def test_draws_and_spreads_have_the_dense_covariance(prior):
    posterior = Posterior(NormalEquations(bare(K), bare(L), LAM), COLOUR.dot)
    root = np.linalg.solve(H, np.c_[2 * K.T @ COLOUR, prior * LAM**0.5 * L.T])
    draws = np.array(list(posterior.draws(1000, np.random.default_rng(0), 2.0, prior)))
    assert draws.std(axis=0) == pytest.approx(np.linalg.norm(root, axis=1), rel=0.1)
    weights = np.sin(np.arange(40))
    spread = posterior.spread_of(weights, 2.0, prior)
    assert spread == pytest.approx(np.linalg.norm(weights @ root), rel=1e-3)


def across_a_gap():
    kept = np.r_[:20, 40:60]
    sampling = scipy.sparse.eye_array(60, format="csr")[kept]
    return savart.solve(sampling, np.sin(kept / 6), difference(60, 2), lam=1.0)


def test_the_sampled_variance_reaches_the_weakest_modes():
    found = across_a_gap()
    ratios = found.variance(noise=1, samples=200) / found.variance(noise=1)
    assert np.abs(ratios - 1).max() < 0.35


def test_draws_that_do_not_converge_are_reported_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(_posterior, "_MOST_STEPS_TO_SETTLE", 1)
    with pytest.warns(savart.SavartWarning, match="draws did not converge") as caught:
        across_a_gap().variance(noise=1, samples=2)
    assert (caught[0].message.code, caught[0].filename) == ("variance_not_converged", __file__)


def test_warnings_carry_the_status_as_their_code():
    assert Status.CONVERGED.advice == ""
    with pytest.warns(savart.SavartWarning, match="Column 1 of b") as caught:
        savart.solve(K, np.c_[b, (-1.0) ** np.arange(50)])
    assert caught[0].message.code == "lam_at_upper_end"
