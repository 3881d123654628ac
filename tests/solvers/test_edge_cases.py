"""Degenerate problems give the right answer, and bad input a clear error."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from solver_cases import SPARSE_BACKENDS, blur, difference, distance, minimiser

import savart
from savart import InputError, SavartWarning, problems, solvers

ITERATIVE = ["cgne", "hybrid", "golub-kahan"]
TIKHONOV = ["auto", "direct", *SPARSE_BACKENDS, *ITERATIVE]
K, b = blur(30, 30)


@pytest.mark.parametrize("x0", [None, np.ones(30)], ids=["cold", "warm"])
@pytest.mark.parametrize("method", ["cg", *TIKHONOV])
def test_zero_data(method, x0):
    solution = savart.solve(K, np.zeros(30), method=method, x0=x0)
    assert np.abs(solution.x).max() < 1e-12
    assert solution.status.ok


@pytest.mark.parametrize("method", TIKHONOV)
def test_one_unknown(method):
    assert savart.solve([[2]], [4], None, method, 1).x == pytest.approx([8 / 5])
    data = 3 + 0.01 * np.random.default_rng(0).standard_normal(50)
    assert savart.solve(np.ones((50, 1)), data, None, method).x == pytest.approx(data.mean(), 1e-4)


def test_one_observation_is_too_few_to_choose_lam():
    with pytest.raises(InputError, match="Give lam as a number"):
        savart.solve([[2.0]], [4.0])


@pytest.mark.parametrize("method", ["cg", *ITERATIVE])
def test_convergence_at_the_first_step(method):
    solution = savart.solve(2 * np.eye(30), b, None, method, 0)
    assert solution.x == pytest.approx(b / 2)
    assert solution.status == "converged"


@pytest.mark.parametrize("method", ["cg", *ITERATIVE])
def test_start_at_the_solution(method):
    assert savart.solve(2 * np.eye(30), b, None, method, 0, x0=b / 2).x == pytest.approx(b / 2)


@pytest.mark.parametrize(
    ("dtype", "size"), [("f4", 1e-2), ("f4", 1e-6), ("f8", 1e-5), ("f8", 1e-15)]
)
@pytest.mark.parametrize("method", ["cg", *ITERATIVE])
def test_a_start_in_the_wrong_units_does_no_harm(method, dtype, size):
    A, data = K + np.eye(30), size * b
    lam, stop = (0, []) if method == "cg" else (0.1, None)
    solution = savart.solve(A.astype(dtype), data, None, method, lam, x0=np.ones(30), stop=stop)
    assert distance(solution.x, minimiser(A, data, np.eye(30), lam)) < 1e-3


@pytest.mark.parametrize("method", ITERATIVE)
def test_an_operator_may_return_its_argument(method):
    L = difference(30, 1)
    solution = savart.solve(pylops.Identity(30), b, L, method, 2)
    assert distance(solution.x, minimiser(np.eye(30), b, L, 2)) < 1e-3


@pytest.mark.parametrize("method", TIKHONOV)
def test_data_that_no_x_can_fit(method):
    solution = savart.solve([[1, 0], [0, 1], [0, 0]], [0, 0, 5], None, method, 0.1)
    assert not solution.x.any()
    assert solution.residual == pytest.approx(5)


@pytest.mark.parametrize("method", TIKHONOV)
def test_lam_zero_is_least_squares(method):
    rng = np.random.default_rng(0)
    A, data = rng.standard_normal((40, 8)), rng.standard_normal(40)
    stop = [] if method == "cgne" else None
    solution = savart.solve(A, data, None, method, 0, stop=stop)
    assert distance(solution.x, np.linalg.lstsq(A, data)[0]) < 1e-8


@pytest.mark.parametrize("method", ITERATIVE)
def test_iterations_leave_a_shared_null_space_empty(method):
    blind, L = K - K.mean(axis=1, keepdims=True), difference(30, 1)
    assert distance(savart.solve(blind, b, L, method, 0.1).x, minimiser(blind, b, L, 0.1)) < 1e-3


@pytest.mark.parametrize("method", ["hybrid", "golub-kahan"])
def test_a_general_penalty_fills_what_K_cannot_see(method):
    sampling, L = np.eye(30)[::3], difference(30, 2)
    solution = savart.solve(sampling, b[::3], L, method, 0.1)
    assert distance(solution.x, minimiser(sampling, b[::3], L, 0.1)) < 1e-3


@pytest.mark.parametrize(
    ("matrix", "data", "weights", "message"),
    [
        (np.triu(K), b, None, "symmetric K, but this one is not"),
        (K[:20], b[:20], None, "has shape"),
        (K, b, np.arange(30), "missing observations"),
        ([[0, 1], [1, 0]], [1, 0], None, "broke down at step 1"),
        (problems.shaw(30).K, problems.shaw(30).b, None, "not positive definite"),
    ],
)
def test_cg_refuses_what_it_cannot_solve(matrix, data, weights, message):
    with pytest.raises(InputError, match=f"{message}.*cgne"):
        savart.solve(matrix, data, method="cg", weights=weights)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": np.r_[np.nan, b[1:]]}, "1 NaN.*weights"),
        ({"b": np.ma.masked_greater(b, 0.5)}, "masked"),
        ({"b": b[1:]}, "each row of K"),
        ({"b": b.reshape(5, 6)}, "ravel"),
        ({"b": "data"}, "real numbers"),
        ({"K": K[0]}, "must be a matrix"),
        ({"K": [[1, 2], [3]]}, "regular array"),
        ({"K": K * np.inf}, "K holds NaN"),
        ({"K": 0 * K}, "K is zero"),
        ({"K": LinearOperator(K.shape, K.dot)}, "no rmatvec"),
        ({"K": LinearOperator(K.shape, K.dot, np.triu(K).dot)}, "not the transpose"),
        ({"K": LinearOperator(K.shape, (K * np.nan).dot, K.dot)}, "NaN"),
        ({"L": np.eye(29)}, "L has 29"),
        ({"L": 0 * K}, "L is zero"),
        ({"lam": -1}, "zero or more"),
        ({"lam": np.nan}, "finite"),
        ({"lam": "best"}, "choose one of auto, gcv"),
        ({"lam": solvers.GCV}, "instance"),
        ({"method": "lsqr"}, "choose one of auto, direct"),
        ({"method": solvers.CG}, "instance"),
        ({"method": "cg", "lam": 0.1}, "stopping early"),
        ({"method": "cgne", "lam": "lcurve"}, "stopping early"),
        ({"method": "direct", "history": True}, "no use for `history`"),
        ({"stop": 10}, r"Count\(20\)"),
        ({"trace": "exact"}, "estimator"),
        ({"weights": -np.ones(30)}, "zero or more"),
        ({"x0": np.ones(3)}, "each column of K"),
        ({"preconditioner": np.eye(3)}, "preconditioner has shape"),
        ({"method": "cgne", "lam": 1, "preconditioner": np.sqrt}, "map lam to a function"),
        ({"method": "cgne", "lam": 1, "preconditioner": -np.eye(30)}, "positive definite"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        savart.solve(**{"K": K, "b": b, **changes})


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (solvers.CG, {"tolerance": -1}),
        (solvers.CGNE, {"max_iterations": 0}),
        (solvers.GolubKahan, {"max_iterations": 2.5}),
        (solvers.Direct, {"backend": "lu"}),
        (solvers.RobustGCV, {"gamma": 2}),
        (solvers.Discrepancy, {"noise": 0}),
        (solvers.Hutchinson, {"probes": 0}),
        (solvers.Count, {"steps": True}),
    ],
)
def test_bad_settings(kind, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        kind(**settings)


def test_a_huge_operator_is_refused_before_it_is_applied():
    def never(x):
        pytest.fail("K was applied")

    huge = LinearOperator((10**5, 10**5), never, never, dtype=float)
    with pytest.raises(InputError, match=r"about \d+ GiB.*method='hybrid'"):
        savart.solve(huge, np.ones(10**5), method="direct")


def test_a_sparse_matrix_that_would_fill_in_is_refused():
    size = 10**5
    with_full_row = scipy.sparse.vstack([scipy.sparse.identity(size), np.ones((1, size))])
    with pytest.raises(InputError, match=r"GiB.*method='hybrid'"):
        savart.solve(with_full_row, np.ones(size + 1), method="direct")


@pytest.mark.parametrize("kind", [solvers.CGNE, solvers.GolubKahan, solvers.Subspace])
def test_running_out_of_steps_warns(kind):
    with pytest.warns(SavartWarning, match="did not converge"):
        solution = savart.solve(K, b, None, kind(max_iterations=2), 1e-4)
    assert (solution.status, solution.iterations) == ("max_iterations", 2)


def test_cgne_admits_when_rounding_spoils_it():
    case = problems.shaw(50)
    with pytest.warns(SavartWarning, match="rounding"):
        savart.solve(case.K, case.b, None, "cgne", 1e-18)
