"""Each rule against its definition, written out with dense matrices."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from solver_cases import blur, difference, distance, influence, minimiser

import savart
from savart import SavartWarning, problems
from savart.solvers import UPRE, Discrepancy, RobustGCV, Rule, WeightedGCV
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import GCV, Auto, Likelihood, estimate_noise

K, b = blur(80, 30)
NOISE = 0.02
CLASSICS = [problems.shaw, problems.phillips, problems.gravity]


def misfit(L, lam):
    return np.sum((b - K @ minimiser(K, b, L, lam)) ** 2)


def gcv(L, lam, weight=1.0):
    return misfit(L, lam) / (80 - weight * np.trace(influence(K, L, lam))) ** 2


def robust_gcv(L, lam):
    return gcv(L, lam) * (0.3 + 0.7 * np.sum(influence(K, L, lam) ** 2) / 80)


def likelihood(L, lam):
    rest = np.eye(80) - influence(K, L, lam)
    values = np.linalg.eigvalsh(rest)[30 - len(L) :]
    return np.log(b @ rest @ b) - np.mean(np.log(values))


def upre(L, lam):
    return misfit(L, lam) + 2 * NOISE**2 * np.trace(influence(K, L, lam))


def discrepancy(L, lam):
    return (misfit(L, lam) - 80 * (1.1 * NOISE) ** 2) ** 2


def curvature(L, lam):
    lams = lam * np.exp([-0.01, 0, 0.01])
    x = np.log([misfit(L, near) for near in lams])
    y = np.log([np.sum((L @ minimiser(K, b, L, near)) ** 2) for near in lams])
    dx, dy = (x[2] - x[0]) / 2, (y[2] - y[0]) / 2
    return -(dx * np.diff(y, 2)[0] - dy * np.diff(x, 2)[0]) / np.hypot(dx, dy) ** 3


def change(L, lam):
    return np.linalg.norm(L @ (minimiser(K, b, L, lam * 1.01) - minimiser(K, b, L, lam / 1.01)))


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize(
    ("rule", "definition"),
    [
        ("gcv", gcv),
        (WeightedGCV(1.7), lambda L, lam: gcv(L, lam, 1.7)),
        (RobustGCV(0.3), robust_gcv),
        ("likelihood", likelihood),
        (UPRE(NOISE), upre),
        (Discrepancy(NOISE, 1.1), discrepancy),
        ("lcurve", curvature),
        ("quasi", change),
    ],
)
def test_a_rule_minimises_its_definition(rule, definition, order):
    L = difference(30, order)
    solution = savart.solve(K, b, L, lam=rule)
    around = np.log(solution.lam) + np.array([-1, 1])
    best = minimize_scalar(lambda log: definition(L, np.exp(log)), bounds=around)
    assert solution.lam == pytest.approx(np.exp(best.x), rel=0.02)
    curve = solution.choice
    assert curve.lams[np.argmin(curve.scores)] == pytest.approx(solution.lam, rel=0.6)


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.1])
@pytest.mark.parametrize("make", CLASSICS)
def test_the_default_is_near_the_best_lam(make, noise):
    U, s, Vt = np.linalg.svd(make().K)
    filters = s / (s**2 + np.geomspace(1e-12, 1e2, 400)[:, None])
    ratios = []
    for seed in range(20):
        case = make(noise=noise, rng=seed)
        best = min(map(case.error, filters * (case.b @ U) @ Vt))
        ratios.append(case.error(savart.solve(case.K, case.b).x) / best)
    assert np.median(ratios) <= 1.5
    assert max(ratios) <= 3


@pytest.mark.parametrize("make", CLASSICS)
def test_the_default_survives_noiseless_data(make):
    case = make(noise=0)
    assert case.error(savart.solve(case.K, case.b).x) < 0.03


def test_the_default_leaves_a_well_posed_problem_its_signal():
    rng = np.random.default_rng(0)
    Q, x = np.linalg.qr(rng.standard_normal((200, 200))).Q, rng.standard_normal(200)
    A = Q * np.linspace(1, 3, 200) @ Q.T
    assert distance(savart.solve(A, A @ x).x, x) < 0.3


def image_like_family(smoothness):
    """20,000 modes with unit noise, of which some thousands carry signal."""
    k = np.sqrt(np.linspace(1e-4, 1, 20_000))
    gain, cost, rng = np.exp(-30 * k), k**4, np.random.default_rng(0)
    signal = 30 * np.sqrt(gain) * k**-smoothness * rng.standard_normal(k.size)
    data = Modes(gain, cost, (signal + rng.standard_normal(k.size)) ** 2)
    return SpectralFamily(k.size, (1e-9, 1e6), data, 0.0, Modes(gain, cost, np.ones(k.size)))


@pytest.mark.parametrize("smoothness", [1, 2.5])
def test_on_images_the_default_is_the_larger_of_gcv_and_likelihood(smoothness):
    family = image_like_family(smoothness)
    larger = max(GCV().choose(family).lam, Likelihood().choose(family).lam)
    assert Auto().choose(family).lam == pytest.approx(larger, rel=0.05)
    assert estimate_noise(family) == pytest.approx(1, rel=0.03)


def test_an_overestimated_trace_makes_no_minimum():
    ones = np.ones(10)
    gain = np.geomspace(1, 1e-6, 10)
    family = SpectralFamily(
        10, (1e-12, 1e3), Modes(gain, ones, gain + 1e-3), 0.0, Modes(gain, ones, 2 * ones)
    )
    assert family.trace(np.array([GCV().choose(family).lam]))[0] < 10


def test_the_ends_of_the_range_warn():
    with pytest.warns(SavartWarning, match="upper end"):
        savart.solve(K, b, lam=Discrepancy(noise=10))
    with pytest.warns(SavartWarning, match="lower end"):
        savart.solve(K, b, lam=Discrepancy(noise=1e-9))


@pytest.mark.parametrize("method", ["direct", "hybrid", "golub-kahan"])
def test_a_rule_of_the_user(method):
    class TenModes(Rule):
        def score(self, family, lam):
            return (family.trace(lam) - 10) ** 2

    solution = savart.solve(K, b, None, method, TenModes())
    assert solution.choice.rule == "TenModes"
    assert np.trace(influence(K, np.eye(30), solution.lam)) == pytest.approx(10, rel=0.1)
