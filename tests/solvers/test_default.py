"""The default works on bare operators at a modest cost, or says that it did not."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.fft import dctn, idctn
from scipy.ndimage import gaussian_filter1d
from scipy.sparse.linalg import LinearOperator
from solver_cases import (
    SPARSE_BACKENDS,
    Counted,
    bare,
    blur,
    difference,
    distance,
    influence,
    minimiser,
)

import savart
from savart import InputError, SavartWarning, problems
from savart.solvers import Callback, Count, Discrepancy, NoiseReached, Whiteness
from savart.solvers.krylov._preconditioner import find_stencil

SIDE = 52
k = np.pi * np.arange(SIDE) / SIDE
LAPLACIAN = np.add.outer(*[4 * np.sin(k / 2) ** 2] * 2)


def cosine_filter(gain):
    def apply(x):
        return idctn(gain * dctn(x.reshape(SIDE, SIDE), norm="ortho"), norm="ortho").ravel()

    return LinearOperator((SIDE**2, SIDE**2), apply, apply, dtype=float)


@pytest.mark.parametrize("power", [0, 1, 0.75], ids=["identity", "stencil", "no stencil"])
@pytest.mark.parametrize("time", [2, 30], ids=["blur", "diffusion"])
def test_bare_operators_take_a_few_hundred_products(time, power):
    gain, root = np.exp(-time * LAPLACIAN), LAPLACIAN**power
    x = problems.relaxometry(SIDE).x + problems.tomography(SIDE, angles=1).x
    K = Counted(cosine_filter(gain))
    b = cosine_filter(gain) @ x + 0.01 * np.random.default_rng(0).standard_normal(x.size)
    found = savart.solve(K, b, cosine_filter(root))

    def exact(lam):
        return cosine_filter(gain / (gain**2 + lam * root**2)) @ b

    assert K.products < 500
    assert distance(found.x, exact(found.lam)) < 5e-3
    assert distance(found.x, x) < 1.2 * min(
        distance(exact(lam), x) for lam in np.logspace(-7, 2, 28)
    )


@pytest.mark.parametrize(
    "L",
    [
        pylops.Laplacian((9, 14)),
        pylops.Gradient((5, 6, 7), kind="forward"),
        pylops.Diagonal(np.arange(50.0)) @ pylops.SecondDerivative(50, edge=True),
        pylops.Roll(60) - pylops.Identity(60),
    ],
    ids=["2-D", "3-D", "weighted", "periodic"],
)
def test_a_stencil_is_read_from_its_products(L):
    dense = L.todense()
    assert find_stencil(L).toarray() == pytest.approx(dense.T @ dense, abs=1e-9)


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, bare])
def test_a_hybrid_finishes_the_inverse_heat_problem(kind):
    case, L = problems.heat(150), difference(150, 2)
    found = savart.solve(case.K, case.b, kind(L), "hybrid")
    assert distance(found.x, minimiser(case.K, case.b, L, found.lam)) < 1e-3
    assert case.error(found.x) < 1.3 * case.error(savart.solve(case.K, case.b, L).x)


def test_a_given_lam_iterates_where_that_is_cheaper_and_still_knows_its_trace():
    case = problems.deblurring(24)
    K = Counted(case.K)
    found, dense = savart.solve(K, case.b, lam=0.01), case.K @ np.eye(576)
    assert K.products < 300
    assert distance(found.x, minimiser(dense, case.b, np.eye(576), 0.01)) < 1e-5
    assert found.dof == pytest.approx(np.trace(influence(dense, np.eye(576), 0.01)))


def test_iterations_that_would_cost_more_give_way_to_the_decomposition():
    case = problems.deblurring(24)
    found = savart.solve(case.K, case.b, lam=1e-11)
    assert found.iterations == 0
    assert distance(found.x, minimiser(case.K @ np.eye(576), case.b, np.eye(576), 1e-11)) < 1e-6


@pytest.mark.parametrize("method", ["direct", "golub-kahan"])
@pytest.mark.parametrize("width", [0.8, 1.5])
def test_correlated_noise_is_named_and_its_cures_work(width, method):
    K, _ = blur(200, 200)
    K, x = K**16 / (K**16).sum(1).max(), np.sin(np.arange(200) / 20)
    smoothing = gaussian_filter1d(np.eye(200), width)
    noise = 0.02 * smoothing @ np.random.default_rng(0).standard_normal(200)
    with pytest.warns(SavartWarning, match="not to be white"):
        fooled = savart.solve(K, K @ x + noise, method=method)
    assert fooled.status == "correlated_noise"
    covariance = smoothing @ smoothing.T + 1e-3 * np.eye(200)
    noise += 0.02 * 1e-3**0.5 * np.random.default_rng(1).standard_normal(200)
    for cure in ({"noise_covariance": covariance}, {"lam": Discrepancy(noise.std())}):
        cured = savart.solve(K, K @ x + noise, difference(200, 2), method, **cure)
        assert distance(cured.x, x) < min(0.03, distance(fooled.x, x) / 3)


@pytest.mark.parametrize(
    "make", [problems.shaw, problems.phillips, problems.gravity, problems.heat]
)
def test_white_noise_draws_no_alarm(make):
    for noise in (0, 1e-4, 0.05):
        cases = [make(100, noise=noise, rng=seed) for seed in range(8)]
        data = np.transpose([case.b for case in cases])
        assert savart.solve(cases[0].K, data, difference(100, 1)).status.ok


@pytest.mark.parametrize("size", [96, 128, 200])
def test_a_fit_of_the_null_space_alone_says_so(size):
    case = problems.baart(size, noise=0.2)
    with pytest.warns(SavartWarning, match="upper end"):
        found = savart.solve(case.K, case.b, difference(size, 2))
    assert found.lam < 1e10
    assert found.dof >= 2


@pytest.mark.parametrize("lam", [0.1, "auto"])
@pytest.mark.parametrize("method", ["auto", "hybrid", "golub-kahan", *SPARSE_BACKENDS])
def test_a_shared_null_space_gives_the_least_norm(method, lam):
    (K, b), L = blur(30, 30), difference(30, 1)
    K = K - K.mean(axis=1, keepdims=True)
    b = K @ np.sin(np.arange(30) / 4) + 0.01 * np.random.default_rng(0).standard_normal(30)
    found = savart.solve(K, b, L, method, lam)
    assert distance(found.x, minimiser(K, b, L, found.lam)) < 1e-4
    inverse = np.linalg.pinv(K.T @ K + found.lam * L.T @ L, 1e-12)
    assert found.variance(noise=2) == pytest.approx(4 * np.diag(inverse))


def test_the_adjoint_test_allows_for_buffers_rounding_and_inner_iterations():
    (K, b), buffer, rng = blur(30, 30), np.zeros(30), np.random.default_rng(0)
    K = np.triu(K)

    def reusing(A):
        return lambda x: np.dot(A, x, out=buffer)

    def inexact(A):
        return lambda x: A @ x * (1 + 5e-3 * rng.standard_normal(30))

    for wrap in (reusing, inexact):
        operator = LinearOperator(K.shape, wrap(K), wrap(K.T), dtype=float)
        assert (
            distance(savart.solve(operator, b, lam=0.1).x, minimiser(K, b, np.eye(30), 0.1)) < 0.02
        )


def test_an_unmatched_projector_may_be_allowed():
    case = problems.tomography(44, angles=30)
    smeared = scipy.sparse.diags_array(
        [0.1, 0.8, 0.1], offsets=[-1, 0, 1], shape=(case.b.size,) * 2
    )
    K = LinearOperator(case.K.shape, case.K.dot, (smeared @ case.K).T.dot, dtype=float)
    with pytest.raises(InputError, match="check_adjoint=False"):
        savart.solve(K, case.b)
    found = savart.solve(K, case.b, check_adjoint=False)
    assert case.error(found.x) < 1.1 * case.error(savart.solve(bare(case.K), case.b).x)


def test_the_solution_names_the_rule_that_fired():
    case = problems.gravity(100)
    late, noise, white = Count(60), NoiseReached(case.noise), Whiteness()
    for rules, fired in (
        [[late, noise], noise],
        [[white, late], white],
        [[noise, Count(2)], Count(2)],
    ):
        assert savart.solve(case.K, case.b, method="cgne", stop=rules).stopped_by == fired
    assert savart.solve(case.K, case.b, None, "hybrid", 0.1, stop=late).stopped_by is None


def test_a_solution_pickles_without_its_operators():
    K, b = blur(30, 30)
    found = savart.solve(bare(K), b, stop=Callback(lambda step: step.iteration == 9))
    copy = pickle.loads(pickle.dumps(found))
    assert (copy.x == found.x).all()
    with pytest.raises(InputError, match="original"):
        copy.variance()


@pytest.mark.parametrize(
    ("arguments", "titles"),
    [
        ({}, {"Auto (GCV)", "L-curve", "Picard plot"}),
        ({"method": "tsvd", "lam": "gcv"}, {"GCV", "L-curve", "Picard plot"}),
        ({"method": "hybrid", "lam": "rgcv", "history": True}, {"RobustGCV", "L-curve", "History"}),
        ({"method": "cgne"}, {"Solution", "Weighted data", "Weighted residual"}),
        ({"L": [None, difference(60, 1)], "b": problems.shaw(60).b * (1 + 1j)}, {"L-curve"}),
    ],
)
def test_the_plot_shows_what_the_solver_knows(arguments, titles):
    case = problems.shaw(60)
    figure = savart.solve(**{"K": case.K, "b": case.b, **arguments}).plot()
    assert titles <= {axes.get_title() for axes in figure.axes}
    figure.draw_without_rendering()


def test_the_picard_plot_holds_the_singular_values():
    case = problems.gravity(40)
    sigma = savart.solve(case.K, case.b).plot().axes[-1].lines[0].get_ydata()
    assert sigma[:10] == pytest.approx(np.linalg.svd(case.K, compute_uv=False)[:10])


def test_noise_that_the_fit_takes_up_whole_is_named_too():
    case = problems.phillips(noise=0)
    noise = gaussian_filter1d(np.random.default_rng(0).standard_normal(200), 2)
    with pytest.warns(SavartWarning, match="not to be white"):
        savart.solve(case.K, case.b + 0.1 * noise)


def test_a_start_that_neither_term_sees_is_passed_over():
    (K, b), L = blur(60, 60), difference(60, 1)
    K = K - K.mean(axis=1, keepdims=True)
    found = savart.solve(K, b, L, "hybrid", 1.0, x0=np.ones(60))
    assert distance(found.x, minimiser(K, b, L, 1.0)) < 1e-5
