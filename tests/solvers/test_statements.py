"""Other ways to state a problem, against the normal equations written out densely."""

import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator
from solver_cases import Counted, bare, blur, difference, distance, minimiser

import savart
from savart import InputError, problems
from savart.solvers import (
    GCV,
    Callback,
    Count,
    Direct,
    Discrepancy,
    GolubKahan,
    Hutchinson,
    NoiseReached,
    Solutions,
    Subspace,
    TotalVariation,
)

SIZE, LAM = 40, 0.05
K, b = blur(SIZE, SIZE)
D1, D2, t = difference(SIZE, 1), difference(SIZE, 2), np.arange(SIZE)
C = np.exp(-abs(t[:, None] - t) / 5)
PHASE = np.exp(0.1j * t)
Z, HERMITIAN = K * np.outer(PHASE, PHASE**2), PHASE[:, None] * C * PHASE.conj()
WAYS = {
    "dense": (np.asarray, "direct"),
    "sparse": (scipy.sparse.csr_array, Direct(backend="superlu")),
    "auto": (bare, "auto"),
    "hybrid": (bare, "hybrid"),
    "golub-kahan": (bare, GolubKahan(tolerance=1e-7)),
    "cgne": (bare, "cgne"),
}
# The arguments; and K, b, the inverse noise covariance, λLᵀL and x_ref that they mean.
STATEMENTS = {
    "x_ref": ({"L": D1, "x_ref": np.cos(t)}, {"M": D1.T @ D1, "x_ref": np.cos(t)}),
    "LtL": ({"LtL": D2.T @ D2}, {"M": D2.T @ D2}),
    "prior": ({"prior_covariance": C, "x_ref": t / 9}, {"M": np.linalg.inv(C), "x_ref": t / 9}),
    "noise": ({"L": D1, "noise_covariance": C}, {"M": D1.T @ D1, "P": np.linalg.inv(C)}),
    "variances": ({"noise_covariance": 1 + t}, {"P": np.diag(1 / (1 + t))}),
    "complex K": ({"K": Z, "L": D1}, {"A": Z, "M": D1.T @ D1}),
    "complex b": ({"b": b * PHASE}, {"y": b * PHASE}),
    "complex L": ({"L": D1 * PHASE}, {"M": (D1 * PHASE).conj().T @ (D1 * PHASE)}),
    "complex all": (
        {"K": Z, "b": b * PHASE, "prior_covariance": HERMITIAN, "noise_covariance": HERMITIAN.T},
        {"A": Z, "y": b * PHASE, "M": np.linalg.inv(HERMITIAN), "P": np.linalg.inv(HERMITIAN.T)},
    ),
    "several": ({"L": [D2, None], "lam": [LAM, 3 * LAM]}, {"M": D2.T @ D2 + 3 * np.eye(SIZE)}),
}


def normal_equations(A=K, y=b, M=None, P=None, x_ref=0 * t):
    M, P = (np.eye(SIZE) if matrix is None else matrix for matrix in (M, P))
    H = A.conj().T @ P @ A + LAM * M
    x = np.linalg.solve(H, A.conj().T @ P @ y + LAM * M @ x_ref)
    misfit = np.sqrt(((A @ x - y).conj() @ P @ (A @ x - y)).real)
    dof = np.trace(np.linalg.solve(H, H - LAM * M)).real
    return x, misfit, misfit**2 / (SIZE - dof) * np.diag(np.linalg.inv(H)).real


def solved(name, way, **more):
    kind, method = WAYS[way]

    def given(value):
        if isinstance(value, list):
            return [given(part) for part in value]
        return kind(value) if np.ndim(value) == 2 else value

    arguments = {"K": K, "b": b, "lam": LAM} | STATEMENTS[name][0] | more
    return savart.solve(**{key: given(value) for key, value in arguments.items()}, method=method)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", STATEMENTS)
def test_each_statement_gives_its_minimiser_and_variance(name, way):
    x, misfit, variance = normal_equations(**STATEMENTS[name][1])
    solution = solved(name, way)
    assert distance(solution.x, x) < 1e-5
    assert solution.residual == pytest.approx(misfit, rel=1e-4)
    assert solution.variance() == pytest.approx(variance, rel=1e-3)


@pytest.mark.parametrize("name", ["LtL", "prior", "complex K", "several"])
def test_the_estimated_variance_follows_the_exact_one(name):
    ratios = solved(name, "hybrid").variance(samples=100) / solved(name, "dense").variance()
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)
    assert np.abs(ratios - 1).max() < 0.5


@pytest.mark.filterwarnings("ignore::savart.SavartWarning")
@pytest.mark.parametrize("name", ["x_ref", "LtL", "prior", "noise", "complex b"])
def test_a_rule_chooses_alike_with_and_without_matrices_in_any_units(name):
    dense = solved(name, "dense", lam="gcv")
    for scale in (1e-9, 1e9):
        data = scale * STATEMENTS[name][0].get("b", b)
        found = solved(
            name, "hybrid", lam="gcv", K=scale * K, b=data, trace=savart.solvers.ExactTrace()
        )
        assert found.lam == pytest.approx(scale**2 * dense.lam, rel=0.1)
        assert distance(found.x, dense.x) < 0.02


def test_a_prior_covariance_is_only_multiplied_by_and_may_be_singular():
    size = 6000  # too large for a root
    grid = np.linspace(0, 1, size)
    modes = np.cos(np.pi * np.outer(grid, np.arange(30))) / (1 + np.arange(30))
    covariance = LinearOperator((size, size), lambda x: modes @ (x @ modes), dtype=float)
    sampling = scipy.sparse.eye_array(size, format="csr")[::20]
    data = np.sin(9 * grid[::20]) + 0.05 * np.random.default_rng(0).standard_normal(300)
    solution = savart.solve(sampling, data, prior_covariance=covariance)
    x = modes @ minimiser(modes[::20], data, np.eye(30), solution.lam)
    assert distance(solution.x, x) < 1e-3
    assert distance(solution.x, np.sin(9 * grid)) < 0.05


def test_a_large_noise_covariance_needs_no_matrix():
    size = 1500
    N = scipy.sparse.diags_array([0.45, 1, 0.45], offsets=[-1, 0, 1], shape=(size, size))
    A, data = blur(size, 20)
    white = np.linalg.inv(np.linalg.cholesky(N.toarray()))
    sigmas = scipy.sparse.diags_array(np.geomspace(1, 1e4, size))
    for given in ((A, data, bare(N)), (sigmas @ A, sigmas @ data, sigmas @ N @ sigmas)):
        found = savart.solve(*given[:2], noise_covariance=given[2], lam=LAM)
        assert distance(found.x, minimiser(white @ A, white @ data, np.eye(20), LAM)) < 1e-6


def test_the_noise_of_a_complex_datum_is_that_of_its_modulus():
    case, rng = problems.gravity(300, noise=0), np.random.default_rng(0)
    data = case.b * (1 + 2j) + 0.1 * rng.standard_normal((300, 2)) @ [1, 1j] / np.sqrt(2)
    found = savart.solve(case.K, data, lam=Discrepancy(0.1, factor=1.1))
    assert found.residual == pytest.approx(1.1 * 0.1 * np.sqrt(300), rel=1e-2)
    rules = [Count(50), NoiseReached(0.1, factor=1.1)]
    early = savart.solve(case.K, data, None, "cgne", 0, stop=rules)
    assert early.stopped_by is rules[1]
    assert early.residual <= found.residual * 1.01
    assert found.dof == pytest.approx(savart.solve(case.K, case.b, lam=found.lam).dof)


def test_total_variation_sees_the_modulus_of_complex_data():
    real = savart.solve(K, b, D1, TotalVariation(tolerance=1e-6), 0.02)
    turned = savart.solve(K, b * np.exp(0.6j), D1, TotalVariation(tolerance=1e-6), 0.02)
    assert distance(turned.x, real.x * np.exp(0.6j)) < 1e-3


def test_history_callbacks_and_bounds_refer_to_x_itself():
    seen, reference = [], np.full(SIZE, 5.0)
    watch = Callback(lambda step: seen.append(step.x))
    found = savart.solve(K, b, D1, "hybrid", LAM, x_ref=t / 9, truth=reference, stop=watch)
    assert seen[-1] == pytest.approx(found.x)
    assert found.history.error[-1] == pytest.approx(distance(found.x, reference))
    bounded = savart.solve(K, b, lam=LAM, x_ref=t / 40, bounds=(-0.35, None))
    shifted = savart.solve(K, b - K @ t / 40, lam=LAM, bounds=(-0.35 - t / 40, None))
    assert bounded.x == pytest.approx(shifted.x + t / 40, abs=1e-6)


def two_halves():
    """Smooth on the left and rough on the right, with a penalty for each."""
    A, grid = scipy.linalg.toeplitz(np.exp(-((np.arange(160) / 3) ** 2))), np.arange(160)
    x = np.where(grid < 80, np.sin(grid / 80 * np.pi), np.sin((grid - 80) / 2.5))
    data = A @ x + 0.2 * np.random.default_rng(0).standard_normal(160)
    return A, data, x, np.split(difference(160, 2), [78])


@pytest.mark.parametrize("method", ["direct", Subspace(tolerance=1e-3, trace=Hutchinson(2))])
def test_each_penalty_gets_its_own_lam(method):
    A, data, x, halves = two_halves()
    found = savart.solve(A, data, halves, method)
    assert found.lam[0] > 100 * found.lam[1]
    assert distance(found.x, x) < 0.85 * distance(savart.solve(A, data, np.vstack(halves)).x, x)
    assert found.penalty == pytest.approx([np.linalg.norm(L @ found.x) for L in halves])
    assert distance(savart.solve(A, data, halves, lam=found.lam).x, found.x) < 2e-3


def test_one_lam_may_be_given_and_another_chosen():
    A, data, _, halves = two_halves()
    found = savart.solve(A, data, halves, lam=[500.0, "auto"])
    assert found.lam[0] == 500
    assert 0.2 < found.lam[1] / savart.solve(A, data, halves).lam[1] < 5
    scaled = savart.solve(1e9 * A, 1e9 * data, halves, lam=[500e18, "auto"])
    assert distance(scaled.x, found.x) < 1e-6


def test_a_matrix_as_a_list_of_rows_is_one_penalty():
    found = savart.solve(K, b, D1.tolist(), lam=LAM)
    assert distance(found.x, minimiser(K, b, D1, LAM)) < 1e-9


@pytest.mark.parametrize("method", ["direct", "tsvd", "hybrid"])
def test_each_column_is_solved_as_if_alone(method):
    columns, references = np.c_[b, 3 * b[::-1], 0 * b], np.c_[t / 40, 0 * t, 0 * t]
    counted = Counted(K)
    found = savart.solve(counted, columns, D1, method, x_ref=references)
    assert isinstance(found, Solutions)
    assert method == "hybrid" or counted.products < 1.5 * SIZE
    for index in range(3):
        alone = savart.solve(K, columns[:, index], D1, method, x_ref=references[:, index])
        assert found.x[:, index] == pytest.approx(alone.x, abs=1e-6)
        assert found.lam[index] == pytest.approx(alone.lam)
    assert pickle.loads(pickle.dumps(found)).x == pytest.approx(found.x)


def test_large_problems_share_their_trace_among_columns():
    cases = [problems.deblurring(72, noise=0.03, rng=seed) for seed in range(3)]
    together, alone = Counted(cases[0].K), Counted(cases[0].K)
    found = savart.solve(together, np.transpose([case.b for case in cases]))
    last = savart.solve(alone, cases[2].b)
    assert together.products < 2.5 * alone.products
    assert distance(found[2].x, last.x) < 0.01


def test_a_doubt_names_its_column():
    with pytest.warns(savart.SavartWarning, match="Column 1 of b.*upper end"):
        found = savart.solve(K, np.c_[b, (-1.0) ** t])
    assert (found[0].status.ok, found.status.ok) == (True, False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"L": D1, "LtL": C}, "L and LtL both state the penalty"),
        ({"LtL": C, "prior_covariance": C}, "both state the penalty"),
        ({"weights": 1 + t, "noise_covariance": C}, "both state the noise"),
        ({"prior_covariance": C - 0.5 * np.eye(SIZE)}, "must be positive"),
        ({"prior_covariance": bare(-C), "method": "hybrid"}, "must be positive"),
        ({"prior_covariance": np.tril(C)}, "not symmetric"),
        ({"LtL": D1}, r"shape \(40, 40\)"),
        ({"noise_covariance": np.ones((SIZE, SIZE))}, "singular"),
        ({"noise_covariance": t}, "singular"),
        ({"noise_covariance": t - 1}, "must be positive"),
        ({"L": [D1, D2], "lam": [1.0]}, "list of 2 values"),
        ({"L": [D1, D2], "lam": 1.0}, "list of 2 values"),
        ({"L": [D1, D2], "lam": [1.0, "lcurve"]}, "numbers and 'auto'"),
        ({"L": [D1, D2], "lam": [1.0, -1]}, "zero or more"),
        ({"L": [D1, D2[:, 1:]]}, "L has 39"),
        ({"L": [D1, D2], "penalty": "tv"}, "sum of squares"),
        ({"L": [D1, D2], "method": "cgne"}, "sum of squares"),
        ({"LtL": C, "penalty": "adaptive"}, "Give L"),
        ({"prior_covariance": C, "bounds": (0, 1)}, "Leave out"),
        ({"K": Z, "bounds": (0, 1)}, "no order"),
        ({"x_ref": t[1:]}, "each column of K"),
        ({"x0": PHASE}, "x0 is complex"),
        ({"L": D1, "lam": [GCV(), GCV()]}, "lam"),
    ],
)
def test_bad_statements(changes, message):
    with pytest.raises(InputError, match=message):
        savart.solve(**{"K": K, "b": b, **changes})


def test_a_root_keeps_unknowns_in_other_units_and_exact_single_precision():
    sizes = np.repeat([1, 1e-9], SIZE // 2)
    for stated in ({"prior_covariance": sizes**2}, {"LtL": sizes**-2}):
        found = savart.solve(K / sizes, b, lam=LAM, **stated)
        assert distance(found.x / sizes, minimiser(K, b, np.eye(SIZE), LAM)) < 1e-6
    case, L = problems.gravity(300), difference(300, 2)
    found = savart.solve(case.K, case.b, LtL=np.float32(L.T @ L), lam=1e4)
    assert distance(found.x, minimiser(case.K, case.b, L, 1e4)) < 1e-5
