"""The Fourier filters, against dense algebra on circulant matrices."""

import numpy as np
import pytest
from scipy.linalg import circulant
from scipy.sparse.linalg import LinearOperator
from solver_cases import distance, minimiser

import savart
from savart.solvers import Fourier


def periodic_problem(shape):
    """A lopsided blur, differences along both axes, noisy data and the truth."""
    blurs = [circulant(0.6 ** np.arange(n) * 0.4) for n in shape]
    rows, columns = (np.roll(np.eye(n), 1, axis=0) - np.eye(n) for n in shape)
    L = np.vstack([np.kron(rows, np.eye(shape[1])), np.kron(np.eye(shape[0]), columns)])
    v, u = 2 * np.pi * np.indices(shape) / np.reshape(shape, (2, 1, 1))
    K, x = np.kron(*blurs), np.exp(np.sin(u) + np.cos(v + u)).ravel()
    return K, K @ x + 0.03 * np.random.default_rng(0).standard_normal(x.size), L, x


@pytest.mark.parametrize("shape", [(8, 10), (9, 7), (10, 5), (1, 40)])
def test_the_filter_agrees_with_the_normal_equations(shape):
    K, b, L, _ = periodic_problem(shape)
    inverse = np.linalg.solve(K.T @ K + 0.02 * L.T @ L, K.T)
    solution = savart.solve(K, b, L, Fourier(shape), 0.02)
    assert solution.x == pytest.approx(inverse @ b)
    assert solution.residual == pytest.approx(np.linalg.norm(K @ solution.x - b))
    assert solution.penalty == pytest.approx(np.linalg.norm(L @ solution.x))
    assert solution.dof == pytest.approx(np.trace(K @ inverse))


def test_gcv_finds_the_minimum_of_the_dense_score():
    K, b, L, _ = periodic_problem((12, 14))

    def score(lam):
        rest = np.eye(b.size) - K @ np.linalg.solve(K.T @ K + lam * L.T @ L, K.T)
        return np.sum((rest @ b) ** 2) / np.trace(rest) ** 2

    lam = savart.solve(K, b, L, Fourier((12, 14)), "gcv").lam
    assert score(lam) <= min(score(lam * factor) for factor in (1e-3, 0.1, 0.8, 1.25, 10, 1e3))


@pytest.mark.parametrize(("wavelength", "kept"), [(40, 0.9755), (16, 0.8536), (8, 0.5), (4, 0)])
def test_the_hann_window_keeps_half_at_twice_its_cutoff_wavelength(wavelength, kept):
    wave = np.cos(2 * np.pi * np.arange(80) / wavelength)
    solution = savart.solve(2 * np.eye(80), 2 * wave, method=Fourier((1, 80), "hann"), lam=4)
    assert solution.x == pytest.approx(kept * wave, abs=1e-4)


@pytest.mark.parametrize("window", ["tikhonov", "hann"])
def test_the_automatic_choice_beats_plain_inversion_and_can_be_passed_back(window):
    K, b, L, x = periodic_problem((20, 24))
    solution = savart.solve(K, b, L, Fourier((20, 24), window))
    assert np.linalg.norm(solution.x - x) < 0.6 * np.linalg.norm(np.linalg.solve(K, b) - x)
    assert savart.solve(K, b, L, Fourier((20, 24), window), solution.lam).x == pytest.approx(
        solution.x
    )


def test_a_mode_that_neither_operator_sees_stays_in_the_residual():
    K, b, L, _ = periodic_problem((8, 10))
    K = K - K.mean()
    solution = savart.solve(K, b, L, Fourier((8, 10)), 0.02)
    assert solution.x.mean() == pytest.approx(0, abs=1e-9)
    assert solution.residual == pytest.approx(np.linalg.norm(K @ solution.x - b))


@pytest.mark.parametrize("lam", [0.02, "auto"])
@pytest.mark.parametrize("shape", [(8, 10), (9, 7), (15, 21)])
def test_an_unseen_mode_stays_empty_in_single_precision(shape, lam):
    K, b, L, _ = periodic_problem(shape)
    K, b = K - K.mean(), b - b.mean() + 0.1
    single = LinearOperator(
        K.shape, lambda x: np.float32(K @ x), lambda y: np.float32(y @ K), dtype=np.float32
    )
    solution = savart.solve(single, b, L, Fourier(shape), lam)
    assert distance(solution.x, minimiser(K, b, L, solution.lam)) < 1e-4


def test_what_no_filter_can_solve_is_refused():
    K, b, L, _ = periodic_problem((8, 10))
    for arguments, message in [
        ({"K": np.tril(K)}, "K, with any weights"),
        ({"weights": np.linspace(1, 2, 80)}, "K, with any weights"),
        ({"L": L[:-1]}, "LᵀL"),
        ({"K": 0 * K}, "K is zero"),
        ({"L": 0 * L}, "L is zero"),
        ({"method": Fourier((8, 8))}, "shape"),
        ({"method": Fourier(80)}, "shape"),
    ]:
        with pytest.raises(savart.InputError, match=message):
            savart.solve(**{"K": K, "b": b, "L": L, "method": Fourier((8, 10))} | arguments)
    with pytest.raises(savart.InputError, match="window"):
        Fourier((8, 10), "hamming")
