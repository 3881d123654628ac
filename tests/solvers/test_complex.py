"""Complex data with every rule, stopping rule and solver, against dense complex algebra."""

import numpy as np
import pytest
import scipy.linalg
from solver_cases import RULE_NAMES, blur, difference, distance

import savart
from savart import solvers
from savart.solvers import Callback, Direct, ExactTrace, Fourier, GolubKahan, LpLq, Subspace

pytestmark = pytest.mark.filterwarnings("ignore::savart.SavartWarning")

SIZE, NOISE, TURN = 24, 0.03, np.exp(0.6j)
t, I = np.arange(SIZE), np.eye(SIZE)  # noqa: E741
# Circular convolutions, so that every solver can take them. K is not Hermitian.
lag = (t + SIZE // 2) % SIZE - SIZE // 2
K = scipy.linalg.circulant(np.exp(-((lag / 2.5) ** 2) + 0.2j * lag) * (0.2 + 0.1j))
L = I - np.roll(I, 1, axis=1)
white = np.random.default_rng(0).standard_normal((SIZE, 2)) @ [1, 1j] / np.sqrt(2)
b = K @ (np.exp(2j * np.pi * t / SIZE) + np.cos(4 * np.pi * t / SIZE)) + NOISE * white

QUADRATIC = {
    "auto": "auto",
    "dense": Direct(),
    "superlu": Direct(backend="superlu", trace=ExactTrace()),
    "hybrid": Subspace(trace=solvers.Hutchinson(3)),
    "golub-kahan": GolubKahan(tolerance=1e-7),
    "gmres": solvers.GMRES(tolerance=1e-7),
    "fourier": Fourier((1, SIZE)),
}
OTHERS = {
    "tsvd": solvers.TruncatedSVD(),
    "tv": solvers.TotalVariation(),
    "adaptive": solvers.Adaptive(rounds=2),
    "lplq": LpLq(max_basis=10, tolerance=0.01),
    "robust": LpLq(p=1, max_basis=10, tolerance=0.01),
    "flsqr": solvers.FLSQR(max_iterations=12),  # Later steps magnify rounding errors.
}


def dense(lam):
    """x, ‖r‖² and tr A."""
    inverse = np.linalg.solve(K.conj().T @ K + lam * L.T @ L, K.conj().T)
    x = inverse @ b
    return x, np.linalg.norm(K @ x - b) ** 2, np.trace(K @ inverse).real


@pytest.mark.parametrize("rule", RULE_NAMES)
@pytest.mark.parametrize("name", QUADRATIC)
def test_each_rule_and_quadratic_solver_gives_the_complex_minimiser(name, rule):
    found = savart.solve(K, b, L, QUADRATIC[name], rule)
    x, squares, dof = dense(found.lam)
    assert distance(found.x, x) < 1e-4
    assert found.residual**2 == pytest.approx(squares, rel=1e-3)
    if name in ("auto", "dense", "superlu", "fourier"):  # These know the exact trace.
        assert found.dof == pytest.approx(dof, rel=1e-4)
        assert found.lam == pytest.approx(savart.solve(K, b, L, "direct", rule).lam, rel=0.05)


@pytest.mark.parametrize("rule", RULE_NAMES)
@pytest.mark.parametrize("name", OTHERS)
def test_the_phase_of_the_data_does_not_matter_to_the_other_solvers(name, rule):
    penalty = None if name == "flsqr" else L
    found, turned = (savart.solve(K, data, penalty, OTHERS[name], rule) for data in (b, TURN * b))
    assert distance(turned.x, TURN * found.x) < 1e-3


def minus_log_likelihood(lam):
    """With the null space of L, of one complex dimension, left free."""
    x, squares, _ = dense(lam)
    determinant = np.linalg.slogdet(K.conj().T @ K + lam * L.T @ L)[1]
    return (SIZE - 1) * np.log((squares + lam * np.linalg.norm(L @ x) ** 2) / lam) + determinant


@pytest.mark.parametrize(
    ("rule", "score"),
    [
        (solvers.GCV(), lambda lam: dense(lam)[1] / (SIZE - dense(lam)[2]) ** 2),
        (solvers.UPRE(NOISE), lambda lam: dense(lam)[1] + 2 * NOISE**2 * dense(lam)[2]),
        (solvers.Discrepancy(NOISE, 1), lambda lam: abs(dense(lam)[1] - SIZE * NOISE**2)),
        (solvers.Likelihood(1), minus_log_likelihood),
    ],
)
def test_rules_minimise_their_complex_scores(rule, score):
    best = min(np.geomspace(1e-4, 1, 500), key=score)
    assert savart.solve(K, b, L, lam=rule).lam == pytest.approx(best, rel=0.03)


@pytest.mark.parametrize("method", ["cg", "cgne"])
@pytest.mark.parametrize(
    "stop",
    [
        solvers.CountGCV(),
        solvers.Whiteness(),
        solvers.Whiteness((60,)),
        solvers.NoiseReached(0.02, factor=1.1),
        solvers.Tolerance(0.04),
        solvers.Stagnation(0.02),
        solvers.Count(4),
    ],
    ids=repr,
)
def test_stopping_rules_treat_turned_data_like_real_data(stop, method):
    A, data = blur(60, 60)
    A += 1e-3 * np.eye(60)
    stops = [stop, solvers.Count(8)]
    real, turned = (savart.solve(A, v, None, method, stop=stops) for v in (data, TURN * data))
    assert turned.iterations == real.iterations
    assert turned.stopped_by is real.stopped_by
    assert distance(turned.x, TURN * real.x) < 1e-3


def test_early_stopping_by_the_trace_or_the_noise():
    assert distance(savart.solve(K, b, method="cgne").x, savart.solve(K, b).x) < 0.1
    found = savart.solve(K, b, method="cgne", lam=solvers.Discrepancy(NOISE, 1.1), history=True)
    assert found.residual <= 1.1 * NOISE * SIZE**0.5 < found.history.residual[-2]


def test_a_callback_sees_complex_vectors():
    steps = []
    savart.solve(K, b, L, "cgne", 0.1, stop=Callback(steps.append))
    assert steps[2].misfit == pytest.approx(b - K @ steps[2].x)


def test_lplq_takes_the_modulus_of_the_misfit():
    A, data = blur(40, 30)
    data[[5, 22]] += 3
    solver, D = LpLq(p=1), difference(30, 1)
    real, turned = (savart.solve(A, v, D, solver, 0.1) for v in (data, TURN * data))
    assert distance(turned.x, TURN * real.x) < 1e-4


def test_the_rank_counts_complex_modes():
    U, values, Vh = np.linalg.svd(K)
    found = savart.solve(K, b, method=solvers.TruncatedSVD(5))
    assert distance(found.x, Vh[:5].conj().T @ (U[:, :5].conj().T @ b / values[:5])) < 1e-10
    assert found.dof == 5


@pytest.mark.parametrize("window", ["tikhonov", "hann"])
def test_fourier_filters_both_parts_of_an_image(window):
    A, solver = np.kron(abs(K), abs(K)), Fourier((SIZE, SIZE), window)
    image = np.outer(b, b[::-1]).ravel()
    real, imaginary, both = (
        savart.solve(A, data, method=solver, lam=4.0).x for data in (image.real, image.imag, image)
    )
    assert distance(both, real + 1j * imaginary) < 1e-10
