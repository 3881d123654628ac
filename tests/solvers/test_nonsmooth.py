"""Bounds and total variation in `solve`, against SciPy's minimisers."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import savart
from savart.solvers import Bounded, TotalVariation

SIZE = 60
STEPS = np.repeat([0.0, 2, 0, 1, 0], 12)
DIFFERENCE = np.diff(np.eye(SIZE), axis=0)


def blur(size, width):
    return np.exp(-0.5 * (np.subtract.outer(*[np.arange(size)] * 2) / width) ** 2) / (2.5 * width)


def measured(K, x, noise=0.02):
    return K @ x + noise * np.random.default_rng(0).standard_normal(len(K))


K = blur(SIZE, 2.0)
B = measured(K, STEPS)


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def rounded_variation_minimiser(K, b, L, lam, groups=1, bounds=None):
    """L-BFGS on total variation whose corner is rounded off, ever less."""

    def objective(x, rounding):
        misfit, parts = K @ x - b, (L @ x).reshape(groups, -1)
        lengths = np.sqrt(np.sum(parts**2, axis=0) + rounding**2)
        slope = 2 * K.T @ misfit + lam * L.T @ (parts / lengths).ravel()
        return misfit @ misfit + lam * lengths.sum(), slope

    x, options = np.zeros(K.shape[1]), {"ftol": 1e-14, "gtol": 1e-9, "maxiter": 3000}
    for rounding in (1e-2, 1e-3, 1e-4, 1e-5):
        x = optimize.minimize(
            objective, x, (rounding,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x
    return x


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_non_negativity_agrees_with_nnls(form):
    expected = optimize.nnls(np.vstack([K, 0.1 * np.eye(SIZE)]), np.pad(B, (0, SIZE)))[0]
    solution = savart.solve(form(K), B, lam=0.01, bounds=(0, None))
    assert solution.x.min() >= 0
    assert distance(solution.x, expected) < 2e-3
    assert solution.residual == pytest.approx(np.linalg.norm(K @ solution.x - B))


def test_a_box_with_weights_and_a_penalty_agrees_with_bounded_least_squares():
    weights, upper = np.linspace(0, 2, SIZE), np.where(np.arange(SIZE) < 30, 2.0, 1.0)
    stacked = np.vstack([weights[:, None] * K, 0.1 * DIFFERENCE])
    expected = optimize.lsq_linear(
        stacked, np.pad(weights * B, (0, SIZE - 1)), (0, upper), "bvls"
    ).x
    solution = savart.solve(K, B, DIFFERENCE, lam=0.01, bounds=(0, upper), weights=weights)
    assert np.all(solution.x <= upper)
    assert distance(solution.x, expected) < 2e-3


def test_a_true_bound_improves_the_automatic_solution():
    free, bounded = savart.solve(K, B), savart.solve(K, B, bounds=(0, 2))
    assert distance(bounded.x, STEPS) < distance(free.x, STEPS)


def test_bounds_that_are_never_reached_change_nothing():
    assert distance(savart.solve(K, B, bounds=(-9, 9)).x, savart.solve(K, B).x) < 1e-4


def test_bounds_that_the_data_contradict_are_reported():
    with pytest.warns(savart.SavartWarning, match="under the bound"):
        solution = savart.solve(K, B, bounds=(0, 0.8))
    assert solution.status == savart.Status.INFEASIBLE
    assert solution.x.max() == 0.8


@pytest.mark.parametrize("bounds", [None, (0, 1.95)])
@pytest.mark.parametrize("lam", [0.003, 0.1])
def test_total_variation_agrees_with_a_general_minimiser(lam, bounds):
    expected = rounded_variation_minimiser(K, B, DIFFERENCE, lam, bounds=bounds and [bounds] * SIZE)
    solution = savart.solve(K, B, DIFFERENCE, lam=lam, penalty="tv", bounds=bounds)
    assert distance(solution.x, expected) < 5e-3


def test_groups_make_total_variation_isotropic():
    ahead = np.diff(np.eye(10), axis=0, append=np.eye(10)[-1:])
    K, L = (
        np.kron(blur(10, 0.8), blur(10, 0.8)),
        np.vstack([np.kron(ahead, np.eye(10)), np.kron(np.eye(10), ahead)]),
    )
    b = measured(K, np.tri(10).ravel())
    expected = rounded_variation_minimiser(K, b, L, 0.1, groups=2)
    assert distance(savart.solve(K, b, L, TotalVariation(groups=2), 0.1).x, expected) < 2e-3
    assert distance(savart.solve(K, b, L, TotalVariation(), 0.1).x, expected) > 0.01


def test_without_blur_or_differences_it_is_soft_thresholding():
    solution = savart.solve(np.eye(SIZE), B, lam=0.5, penalty="tv")
    assert solution.x == pytest.approx(np.sign(B) * np.maximum(np.abs(B) - 0.25, 0), abs=1e-3)


def test_the_automatic_weight_keeps_jumps_and_can_be_passed_back():
    sharp, smooth = (savart.solve(K, B, DIFFERENCE, penalty=name) for name in ("tv", "smooth"))
    assert distance(sharp.x, STEPS) < 0.5 * distance(smooth.x, STEPS)
    assert distance(savart.solve(K, B, DIFFERENCE, lam=sharp.lam, penalty="tv").x, sharp.x) < 1e-6


@pytest.mark.parametrize("options", [{"penalty": "tv"}, {"bounds": (0, None)}], ids=str)
@pytest.mark.parametrize(("gain", "size"), [(1e-7, 1e-12), (1e3, 1e9)])
def test_solutions_scale_with_the_problem(gain, size, options):
    scaled = savart.solve(gain * K, size * B, 1e6 * DIFFERENCE, **options)
    assert distance(scaled.x * gain / size, savart.solve(K, B, DIFFERENCE, **options).x) < 2e-3


def test_a_problem_too_large_to_factorise_is_solved_too():
    gains = np.linspace(0.2, 1, 20_000)
    b = np.random.default_rng(0).standard_normal(gains.size)
    K = aslinearoperator(sparse.diags_array(gains))
    solution = savart.solve(K, b, lam=0.1, method=Bounded(bounds=(0, None), misfit=1))
    assert distance(solution.x, np.maximum(gains * b / (gains**2 + 0.1), 0)) < 1e-3


@pytest.mark.parametrize("options", [{"bounds": (-9, 9)}, {"penalty": "tv"}], ids=str)
def test_rng_reaches_the_choice_of_lam(options):
    rng, gains = np.random.default_rng(0), np.geomspace(1e-2, 1, 6000)
    K, b = sparse.diags_array(gains), gains * rng.normal(size=6000) + 0.1 * rng.normal(size=6000)
    K = K + sparse.diags_array(gains[1:] / 3, offsets=1)  # or every probe would be exact
    solver = (TotalVariation if "penalty" in options else Bounded)(tolerance=0.1, misfit=1)
    first, other, again = (
        savart.solve(K, b, method=solver, rng=k, **options).lam for k in (1, 2, 1)
    )
    assert first == again != other


def test_running_out_of_steps_is_reported():
    with pytest.warns(savart.SavartWarning, match="did not converge"):
        solution = savart.solve(K, B, DIFFERENCE, TotalVariation(max_iterations=5))
    assert solution.iterations == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": 0}, "pair"),
        ({"bounds": (1, 0)}, "lower ≤ upper"),
        ({"bounds": (np.zeros(3), None)}, "60 numbers"),
        ({"bounds": (0, None), "method": "cg"}, "own solver"),
        ({"penalty": "tv", "method": "direct"}, "own solver"),
        ({"method": TotalVariation(groups=7)}, "equal blocks"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(savart.InputError, match=message):
        savart.solve(K, B, **options)
