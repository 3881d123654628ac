"""Every solver on every kind of operator, against dense linear algebra."""

import numpy as np
import pylops
import pytest
import scipy.sparse
from solver_cases import RULE_NAMES, SPARSE_BACKENDS, bare, blur, difference, distance, minimiser

import savart
from savart import problems
from savart.solvers import CGNE, FLSQR, GMRES, Direct, ExactTrace, GolubKahan, LpLq, SparseCholesky

KINDS = {
    "array": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "scipy": bare,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}
METHODS = ["auto", "direct", "cgne", "hybrid", pytest.param(GolubKahan(tolerance=1e-7), id="gk")]
CHOOSERS = ["direct", "hybrid", "golub-kahan", *SPARSE_BACKENDS]
SHAPES = {"square": (30, 30), "tall": (45, 30), "wide": (20, 30)}


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_given_lam(method, kind, shape, order):
    K, b = blur(*SHAPES[shape])
    L = difference(30, order)
    solution = savart.solve(KINDS[kind](K), b, KINDS[kind](L) if order else None, method, 0.01)
    x = minimiser(K, b, L, 0.01)
    assert distance(solution.x, x) < 1e-5
    assert solution.lam == 0.01
    assert solution.status == "converged"
    assert solution.residual == pytest.approx(np.linalg.norm(K @ x - b), rel=1e-4)
    assert solution.penalty == pytest.approx(np.linalg.norm(L @ x), rel=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("method", "shape", "order"),
    [(LpLq(q=2, tolerance=1e-7), shape, order) for shape in SHAPES for order in (0, 2)]
    + [(FLSQR(q=2, tolerance=1e-7), shape, 0) for shape in SHAPES]
    + [(GMRES(tolerance=1e-9), "square", order) for order in (0, 2)],
)
def test_methods_that_reduce_to_tikhonov(method, shape, order, kind):
    test_given_lam(method, kind, shape, order)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["array", "sparse"])
@pytest.mark.parametrize("method", SPARSE_BACKENDS)
def test_sparse_backends(method, kind, shape):
    K, b = blur(*SHAPES[shape])
    L = difference(30, 2)
    solution = savart.solve(KINDS[kind](K), b, KINDS[kind](L), method, 0.01)
    assert distance(solution.x, minimiser(K, b, L, 0.01)) < 1e-10


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("extras", ["none", "weights", "x0", "preconditioner"])
def test_cg_solves_a_definite_system(kind, extras):
    K, b = blur(30, 30)
    K = K + 0.1 * np.eye(30)
    varied = np.linspace(1, 3, 30)
    options = {"weights": varied, "x0": varied, "preconditioner": np.diag(varied)}
    options = {name: value for name, value in options.items() if name == extras}
    solution = savart.solve(KINDS[kind](K), b, method="cg", **options)
    assert distance(solution.x, np.linalg.solve(K, b)) < 1e-8


@pytest.mark.parametrize("kind", ["array", "sparse", "pylops"])
@pytest.mark.parametrize("method", METHODS)
def test_weights_start_and_preconditioner_keep_the_objective(method, kind):
    K, b = blur(45, 30)
    L, weights = difference(30, 1), np.linspace(0.5, 2, 45)
    weights[10:14] = 0
    solution = savart.solve(
        KINDS[kind](K),
        np.where(weights > 0, b, np.nan),
        L,
        method,
        0.05,
        weights=weights,
        x0=np.cos(np.arange(30)),
        preconditioner=SparseCholesky(scipy.sparse.identity(30), L),
    )
    assert distance(solution.x, minimiser(weights[:, None] * K, weights * b, L, 0.05)) < 1e-5


@pytest.mark.parametrize("method", ["direct", "cgne", "hybrid", "golub-kahan"])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_single_precision(method, scale):
    K, b = blur(45, 30)
    solution = savart.solve(np.float32(scale * K), scale * b, None, method, 0.01 * scale**2)
    assert distance(solution.x, minimiser(K, b, np.eye(30), 0.01)) < 2e-3


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("method", CHOOSERS[1:])
def test_estimated_gcv_follows_the_exact_one(method, order):
    case = problems.deblurring(20, blur=1.2, noise=0.05)
    K, b, L = case.K @ np.eye(400), case.b, difference(400, order)
    exact = savart.solve(K, b, L, "direct", "gcv")
    estimated = savart.solve(K, b, L, method, "gcv")
    assert estimated.lam == pytest.approx(exact.lam, rel=0.3)
    assert estimated.dof == pytest.approx(exact.dof, rel=0.15)
    assert distance(estimated.x, minimiser(K, b, L, estimated.lam)) < 1e-3


@pytest.mark.parametrize("rule", RULE_NAMES)
@pytest.mark.parametrize("method", SPARSE_BACKENDS)
def test_sparse_rules_match_dense_given_an_exact_trace(method, rule):
    K, b = blur(60, 30)
    L = difference(30, 1)
    sparse = savart.solve(K, b, L, method, rule, trace=ExactTrace())
    assert sparse.lam == pytest.approx(savart.solve(K, b, L, "direct", rule).lam, rel=0.05)
    assert sparse.dof_error == 0


@pytest.mark.parametrize("rule", RULE_NAMES)
@pytest.mark.parametrize("method", [*CHOOSERS, "gmres", "tsvd"])
def test_units_change_no_choice(method, rule):
    case = problems.gravity(120, rng=1)
    plain = savart.solve(case.K, case.b, None, method, rule)
    assert case.error(plain.x) < 0.3
    for scale in (1e-9, 1e9):
        scaled = savart.solve(scale * case.K, scale * case.b, None, method, rule)
        assert distance(scaled.x, plain.x) < 1e-4
        assert scaled.lam == pytest.approx(scale**2 * plain.lam, rel=1e-2)


@pytest.mark.parametrize("method", ["cg", "cgne"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_change_no_early_stop(method, scale):
    case = problems.gravity(100)
    plain = savart.solve(case.K, case.b, method=method)
    scaled = savart.solve(scale * case.K, scale * case.b, method=method)
    assert scaled.iterations == plain.iterations
    assert distance(scaled.x, plain.x) < 1e-4


@pytest.mark.parametrize("method", ["cg", "cgne", "gmres", "tsvd", *CHOOSERS])
def test_passing_lam_back_gives_the_same_solution(method):
    case = problems.gravity(100)
    first = savart.solve(case.K, case.b, method=method)
    assert distance(savart.solve(case.K, case.b, None, method, first.lam).x, first.x) < 1e-3


@pytest.mark.parametrize("sparse_K", [False, True])
@pytest.mark.parametrize("lam", ["auto", 1e3])
def test_auto_copes_with_a_large_stiff_problem(lam, sparse_K):
    size = 6000
    t = np.linspace(0, 1, size)
    K = scipy.sparse.diags_array([0.25, 0.5, 0.25], offsets=[0, 1, 2], shape=(size - 2, size))
    L = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    b = K @ np.sin(40 * t) + 0.01 * np.random.default_rng(0).standard_normal(size - 2)
    solution = savart.solve(K if sparse_K else KINDS["scipy"](K), b, L, lam=lam)
    x = scipy.sparse.linalg.spsolve((K.T @ K + solution.lam * L.T @ L).tocsc(), K.T @ b)
    assert distance(solution.x, x) < 1e-5
    assert distance(solution.x, np.sin(40 * t)) < 0.005


def test_auto_iterates_on_a_large_operator():
    case = problems.deblurring(72, noise=0.03)
    solution = savart.solve(case.K, case.b)
    tight = savart.solve(case.K, case.b, None, CGNE(tolerance=1e-9), solution.lam)
    assert solution.iterations > 0
    assert distance(solution.x, tight.x) < 1e-4
    assert case.error(solution.x) < 0.8 * case.error(case.b)


def test_a_solver_object_keeps_its_settings():
    K, b = blur(400, 60)
    by_object = savart.solve(K, b, method=Direct(backend="superlu", rng=3))
    by_argument = savart.solve(K, b, method=Direct(backend="superlu"), rng=3)
    assert by_object.lam == by_argument.lam
    assert by_object.lam != savart.solve(K, b, method=Direct(backend="superlu")).lam
