"""Truncation, GMRES and the reweighting methods, against what defines each."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from solver_cases import RULE_NAMES, bare, blur, difference, distance, minimiser

import savart
from savart import InputError, SavartWarning, problems
from savart.solvers import FLSQR, GMRES, Adaptive, Count, Discrepancy, LpLq, TruncatedSVD

SIZE = 80
K = scipy.linalg.toeplitz(np.exp(-((np.arange(SIZE) / 3) ** 2))) / 5
NOISE = 0.005 * np.random.default_rng(0).standard_normal(SIZE)
STEPS, SPIKES = np.repeat([0, 1, 0.3, -0.5], 20), np.zeros(SIZE)
SPIKES[[11, 30, 48, 57]] = 1, -0.7, 0.5, 0.9
D1 = difference(SIZE, 1)
SPARSE = {
    "adaptive steps": ({"penalty": "adaptive", "L": D1}, STEPS),
    "adaptive spikes": ({"penalty": "adaptive"}, SPIKES),
    "lplq": ({"method": "lplq", "L": D1}, STEPS),
    "lplq, q = 0.5": ({"method": LpLq(q=0.5)}, SPIKES),
    "flsqr": ({"method": "flsqr"}, SPIKES),
}


def test_truncation_is_that_of_the_svd():
    case = problems.gravity(60)
    U, sigma, Vt = np.linalg.svd(case.K)
    xs = np.cumsum((case.b @ U / sigma)[:25, None] * Vt[:25], axis=0)
    misfits, ranks = np.linalg.norm(xs @ case.K.T - case.b, axis=1), np.arange(1, 26)
    wanted = {
        5: {"method": TruncatedSVD(5)},
        int(np.sum(sigma**2 > 0.01)): {"lam": 0.01},
        ranks[np.argmin(misfits / (60 - ranks))]: {"lam": "gcv"},
        ranks[misfits <= 1.5 * case.noise * 60**0.5][0]: {"lam": Discrepancy(case.noise, 1.5)},
    }
    for rank, arguments in wanted.items():
        found = savart.solve(case.K, case.b, **{"method": "tsvd", **arguments})
        assert found.dof == rank
        assert distance(found.x, xs[rank - 1]) < 1e-9


def test_truncation_with_a_penalty_keeps_the_generalised_modes():
    A, b = blur(40, 30)
    L = difference(30, 2)
    _, modes = scipy.linalg.eigh(A.T @ A, A.T @ A + L.T @ L)
    x = modes[:, -8:] @ np.linalg.lstsq(A @ modes[:, -8:], b)[0]
    assert distance(savart.solve(A, b, L, TruncatedSVD(8)).x, x) < 1e-8


@pytest.mark.parametrize("rule", RULE_NAMES)
def test_every_rule_truncates_well(rule):
    case = problems.gravity(120, rng=1)
    assert case.error(savart.solve(case.K, case.b, None, "tsvd", rule).x) < 0.3


def test_gmres_minimises_on_its_krylov_space():
    A, b = np.tril(K) + 0.5 * np.triu(K, 1), K @ STEPS + NOISE
    V = np.linalg.qr(np.transpose([np.linalg.matrix_power(A, n) @ b for n in range(5)])).Q
    found = savart.solve(LinearOperator(A.shape, A.dot), b, D1, "gmres", 0.01, stop=Count(5))
    assert distance(found.x, V @ minimiser(A @ V, b, D1 @ V, 0.01)) < 1e-8


def test_weights_do_not_shape_what_gmres_finds():
    case, weights = problems.gravity(200), 1 + np.random.default_rng(0).random(200)
    found = savart.solve(case.K, case.b, None, "gmres", 0.1, weights=weights)
    assert (
        distance(found.x, minimiser(weights[:, None] * case.K, weights * case.b, np.eye(200), 0.1))
        < 1e-3
    )
    assert (
        savart.solve(case.K - case.K.mean(0), case.b, None, "gmres", 0.1).status
        == "stopped_by_rule"
    )


def test_gmres_needs_no_adjoint_to_choose_lam():
    case = problems.deblurring(32)
    found = savart.solve(LinearOperator(case.K.shape, case.K.matvec), case.b, method="gmres")
    assert case.error(found.x) < 1.05 * case.error(savart.solve(case.K, case.b).x)


@pytest.mark.parametrize("name", SPARSE)
def test_sparse_priors_beat_the_best_smooth_fit_in_any_units(name):
    arguments, x = SPARSE[name]
    b, L = K @ x + NOISE, arguments.get("L", np.eye(SIZE))
    found = savart.solve(bare(K), b, **arguments)
    assert distance(found.x, x) < 0.4 * min(
        distance(minimiser(K, b, L, lam), x) for lam in np.logspace(-6, 0, 19)
    )
    assert distance(savart.solve(K, b, lam=found.lam, **arguments).x, found.x) < 0.02
    for of_K, of_b in ((1e-9, 1e-9), (1, 1e9)):
        scaled = savart.solve(of_K * K, of_b * b, **arguments)
        assert distance(scaled.x * of_K / of_b, found.x) < 1e-3


@pytest.mark.parametrize(("kind", "L"), [(LpLq, D1), (LpLq, None), (FLSQR, None)])
def test_one_norm_is_that_of_admm(kind, L):
    b = K @ (SPIKES if L is None else STEPS) + NOISE
    found = savart.solve(K, b, L, kind(smoothing=1e-3, tolerance=1e-4), 0.01)
    exact = savart.solve(K, b, L, savart.solvers.TotalVariation(tolerance=1e-7), 0.01)
    assert distance(found.x, exact.x) < 0.02


def test_other_powers_give_a_stationary_point():
    b = K @ STEPS + NOISE
    x = savart.solve(K, b, D1, LpLq(p=1.4, q=1.3, tolerance=1e-7), 0.05).x
    floors = np.median(np.abs(K @ x - b)), 0.01 * np.sqrt(np.mean((D1 @ x) ** 2))

    def objective(x):
        return sum(np.hypot(K @ x - b, floors[0]) ** 1.4) + 0.05 * sum(
            np.hypot(D1 @ x, floors[1]) ** 1.3
        )

    assert distance(scipy.optimize.minimize(objective, x).x, x) < 1e-4


def test_a_power_of_one_on_the_data_resists_outliers():
    b = K @ STEPS + NOISE
    b[[7, 26, 33, 51, 70]] += 1, -1, 0.5, 2, -1
    assert distance(savart.solve(K, b, D1, LpLq(p=1)).x, STEPS) < 0.05


def test_a_known_noise_sets_the_misfit():
    found = savart.solve(K, K @ SPIKES + NOISE, None, "flsqr", Discrepancy(0.005, 1.1))
    assert found.residual == pytest.approx(1.1 * 0.005 * SIZE**0.5, rel=1e-3)


@pytest.mark.slow
def test_the_adaptive_penalty_works_without_matrices():
    case = problems.tomography(44, angles=14)
    L = np.diff(np.eye(44), axis=0, append=np.eye(44)[-1:])
    gradient = scipy.sparse.vstack(
        [
            scipy.sparse.kron(L, scipy.sparse.eye_array(44)),
            scipy.sparse.kron(scipy.sparse.eye_array(44), L),
        ]
    )
    K, L = bare(case.K), bare(scipy.sparse.csr_array(gradient))
    found = savart.solve(K, case.b, L, Adaptive(groups=2, rounds=2))
    assert case.error(found.x) < 0.6 * case.error(savart.solve(K, case.b, L).x)


@pytest.mark.parametrize("kind", [GMRES, LpLq, FLSQR])
def test_running_out_of_steps_warns(kind):
    with pytest.warns(SavartWarning, match="did not converge"):
        savart.solve(K, K @ SPIKES + NOISE, None, kind(max_iterations=3), 1e-3)


@pytest.mark.parametrize("method", ["gmres", "tsvd", "lplq", "flsqr", Adaptive()])
def test_zero_data(method):
    assert not savart.solve(K, 0 * NOISE, method=method).x.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: savart.solve(K[1:], NOISE[1:], method="gmres"), "square"),
        (lambda: savart.solve(K, NOISE, D1, "flsqr"), "lplq"),
        (lambda: savart.solve(K, NOISE, None, TruncatedSVD(3), 0.1), "Leave one out"),
        (lambda: savart.solve(K, NOISE, method="hybrid", penalty="adaptive"), "own solver"),
        (lambda: savart.solve(K, NOISE, penalty="adaptive", bounds=(0, 1)), "own solver"),
        (lambda: savart.solve(K, K @ SPIKES + NOISE, penalty="adaptive").variance(), "quadratic"),
        (lambda: savart.solve(K, NOISE, method="gmres", weights=SPIKES**2), "all the data"),
        (lambda: savart.solve(K, NOISE, None, "cgne", 1e-9, stop=Count(2)).variance(), "minimum"),
        (lambda: savart.solve(np.diag([3, 2, 2, 1]), np.ones(4), None, TruncatedSVD(2)), "is 3"),
        (lambda: LpLq(p=3), "at most 2"),
        (lambda: FLSQR(q=0), "above zero"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
