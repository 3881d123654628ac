"""Iterates, stopping rules and histories of the Krylov solvers."""

import numpy as np
import pytest
from scipy.sparse.linalg import cg, lsqr
from solver_cases import blur, difference, distance, influence

import savart
from savart import problems
from savart.solvers import (
    Callback,
    Count,
    CountGCV,
    Discrepancy,
    ExactTrace,
    NoiseReached,
    Recurrence,
    Stagnation,
    StopAtMinimum,
    Tolerance,
    TraceGCV,
    Whiteness,
)

K, b = blur(45, 30)
IMAGE = problems.deblurring(48, noise=0.03)


def deblur(method="cgne", lam="auto", scale=1.0, **options):
    return savart.solve(scale * IMAGE.K, scale * IMAGE.b, None, method, lam, **options)


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("lam", [0, 0.04])
@pytest.mark.parametrize("method", ["cgne", "golub-kahan"])
def test_iterates_are_those_of_lsqr(method, lam, steps):
    solution = savart.solve(K, b, None, method, lam, stop=Count(steps))
    assert distance(solution.x, lsqr(K, b, np.sqrt(lam), iter_lim=steps)[0]) < 1e-9
    assert (solution.iterations, solution.status) == (steps, "stopped_by_rule")


def test_cg_iterates_are_those_of_scipy():
    assert distance(deblur("cg", stop=Count(5)).x, cg(IMAGE.K, IMAGE.b, maxiter=5)[0]) < 1e-9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_recurrence_works_in_the_precision_of_its_data(dtype):
    diagonal = 1e-18 * np.array([1, 2, 3], dtype)
    iterates = list(Recurrence(lambda x: diagonal * x, diagonal))
    assert iterates[-1].dtype == dtype
    assert iterates[2] == pytest.approx(np.ones(3), rel=1e-5)
    assert iterates[0] != pytest.approx(np.ones(3), rel=0.1)


@pytest.mark.parametrize("method", ["cg", "cgne"])
def test_the_default_stops_near_the_best_step(method):
    errors = deblur(method, stop=Count(60), truth=IMAGE.x).history.error
    solution = deblur(method)
    assert IMAGE.error(solution.x) < min(1.1 * errors.min(), errors[-1])
    assert solution.iterations < 50
    assert (solution.lam, solution.status) == (0, "stopped_by_rule")


@pytest.mark.parametrize("make", [problems.shaw, problems.phillips, problems.gravity])
def test_cgne_stops_well_on_small_problems(make):
    ratios = []
    for seed in range(5):
        case = make(rng=seed)
        solution = savart.solve(case.K, case.b, method="cgne", truth=case.x)
        ratios.append(case.error(solution.x) / solution.history.error.min())
    assert max(ratios) < 4


def test_the_trace_of_converged_cgne_is_that_of_tikhonov():
    stop = TraceGCV(patience=1000)
    dofs = []
    record = Callback(lambda step: dofs.append(step.dof))
    savart.solve(K, b, None, "cgne", 0.01, stop=[stop, record], trace=ExactTrace())
    assert dofs[0] < dofs[3] < dofs[-1]
    assert dofs[-1] == pytest.approx(np.trace(influence(K, np.eye(30), 0.01)), rel=0.02)


def test_equation_17_returns_the_iterate_at_its_minimum():
    solution = deblur("cg", stop=CountGCV(patience=6), history=True)
    residuals = solution.history.residual
    scores = residuals / (IMAGE.b.size - np.arange(1, residuals.size + 1))
    assert solution.iterations == np.argmin(scores) + 1 <= residuals.size - 6
    assert np.array_equal(solution.x, deblur("cg", stop=Count(solution.iterations)).x)


@pytest.mark.parametrize("method", ["cgne", "hybrid", "golub-kahan"])
def test_a_minimum_is_kept_when_another_rule_ends_the_search(method):
    class Third(StopAtMinimum):
        def score(self, step):
            return abs(step.iteration - 3)

    solution = deblur(method, 1e-3, stop=[Third(), Count(6)], history=True)
    assert (solution.iterations, solution.history.lam.size) == (3, 6)
    assert distance(solution.x, deblur(method, 1e-3, stop=Count(3)).x) < 1e-12


def test_thresholds_stop_at_the_first_step_below_them():
    iterates = []
    residuals = deblur(
        stop=[Count(40), Callback(lambda step: iterates.append(step.x))], history=True
    ).history.residual
    moves = np.linalg.norm(np.diff(iterates, axis=0, prepend=0), axis=1)
    expected = {
        Tolerance(0.05): residuals <= 0.05 * np.linalg.norm(IMAGE.b),
        NoiseReached(IMAGE.noise, 1.1): residuals <= 1.1 * IMAGE.noise * 48,
        Stagnation(0.02): moves <= 0.02 * np.linalg.norm(iterates, axis=1),
        Callback(lambda step: step.iteration == 7): np.arange(1, 41) >= 7,
    }
    for rule, below in expected.items():
        assert deblur(stop=rule).iterations == np.argmax(below) + 1 > 1


@pytest.mark.parametrize(
    "rule", [TraceGCV(), Whiteness(IMAGE.shape), Whiteness(), Stagnation(0.01), Tolerance(0.03)]
)
def test_stopping_rules_deblur_in_any_units(rule):
    plain = deblur(stop=rule)
    assert IMAGE.error(plain.x) < 0.8 * IMAGE.error(IMAGE.b)
    for scale in (1e-9, 1e9):
        assert distance(deblur(scale=scale, stop=rule).x, plain.x) < 1e-4


def test_rules_for_lam_stand_for_their_stopping_rules():
    assert deblur(lam="gcv").iterations == deblur(stop=TraceGCV()).iterations
    by_rule = deblur(lam=Discrepancy(IMAGE.noise))
    assert by_rule.iterations == deblur(stop=NoiseReached(IMAGE.noise)).iterations


@pytest.mark.parametrize("method", ["cgne", "hybrid", "golub-kahan"])
def test_history_describes_each_iterate(method):
    L, truth, iterates = difference(30, 1), np.ones(30), []
    record = Callback(lambda step: iterates.append(step.x))
    solution = savart.solve(K, b, L, method, 0.1, stop=record, truth=truth)
    history = solution.history
    assert history.lam.tolist() == [0.1] * solution.iterations
    assert history.residual == pytest.approx([np.linalg.norm(K @ x - b) for x in iterates])
    assert history.penalty == pytest.approx([np.linalg.norm(L @ x) for x in iterates])
    assert history.error == pytest.approx([distance(x, truth) for x in iterates])
    assert savart.solve(K, b, L, method, 0.1).history is None


def test_the_adaptive_weight_regularises_without_probes():
    solution = deblur("golub-kahan", "wgcv")
    assert solution.dof is None
    assert IMAGE.error(solution.x) < 1.1 * IMAGE.error(deblur("golub-kahan").x)
