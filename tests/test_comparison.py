"""The test problems against closed forms, and the comparison against a count by hand."""

from functools import partial

import numpy as np
import pytest
from scipy.special import erfc
from solver_cases import Counted, distance, minimiser

import savart
from savart import InputError, SavartWarning, problems


def test_baart_has_its_closed_form():
    s = (np.arange(200) + 0.5) * np.pi / 400
    assert problems.baart(noise=0).b == pytest.approx(2 * np.sinh(s) / s, rel=1e-4)


@pytest.mark.parametrize("kappa", [1, 2])
def test_a_step_in_temperature_arrives_as_an_error_function(kappa):
    time = np.arange(1, 401) / 400
    arrived = problems.heat(400, kappa=kappa).K.sum(axis=1)
    assert arrived == pytest.approx(erfc(1 / (2 * kappa * np.sqrt(time))), abs=1e-3)


def test_each_ray_has_the_length_of_its_chord():
    K = problems.tomography(10, angles=7).K
    rays, along = K.shape[0] // 7, np.linspace(-1, 1, 20001)
    offsets = (np.arange(rays) - (rays - 1) / 2) / 10
    image = np.random.default_rng(0).random((10, 10))
    for view, sums in enumerate((K @ image.ravel()).reshape(7, rays)):
        points = (offsets[:, None] + 1j * along) * np.exp(1j * np.pi * view / 7)
        row, column = (
            np.clip(np.floor(10 * v + 6), 0, 11).astype(int) for v in (points.imag, points.real)
        )
        assert sums == pytest.approx(np.pad(image, 1)[row, column].sum(axis=1) * 1e-4, abs=1e-3)


def test_one_pair_of_relaxation_times_gives_its_decay():
    K, x = problems.relaxometry(5).K, np.zeros((5, 5))
    x[3, 1] = 1  # T₁ = 10^−0.5 and T₂ = 10^−2.5
    tau = 10 ** np.linspace(-3.75, 0.75, 10)
    signal = np.outer(1 - 2 * np.exp(-tau / 10**-0.5), np.exp(-tau / 10**-2.5)).ravel()
    assert K @ x.ravel() == pytest.approx(signal)
    assert (K.T @ signal)[16] == pytest.approx(signal @ signal)


def test_a_comparison_reports_what_a_run_by_hand_gives():
    methods = {
        "50% | own": lambda case, L: case.K.T @ case.b,
        "cg": "cg",
        "gk": {"method": "golub-kahan"},
    }
    with pytest.warns(SavartWarning, match="cg always refused.*symmetric"):
        found = problems.compare(methods, [partial(problems.heat, 40)], seeds=[3], order=1)
    own, refused, hybrid = found.runs
    case, L = problems.heat(40, rng=3), np.diff(np.eye(40), axis=0)
    error = case.error(savart.solve(K := Counted(case.K), case.b, L, "golub-kahan").x)
    best = min(
        distance(minimiser(case.K, case.b, L, lam), case.x) for lam in np.logspace(-8, 0, 200)
    )
    assert (hybrid.error, hybrid.ratio) == pytest.approx((error, error / best), rel=0.01)
    assert hybrid.products == pytest.approx(K.products, rel=0.1)
    assert (own.products, refused.ok) == (1, False)
    assert f"| heat | 1% | 1 | – | {hybrid.products} |" in str(found)
    assert r"50\% | own" in found.table(latex=True)


def test_the_best_error_of_a_large_problem_is_found_by_iterating():
    (run,) = problems.compare(
        ["auto"], [partial(problems.deblurring, 64)], noises=[0.1], seeds=1
    ).runs
    assert 1 <= run.ratio < 1.1


def test_a_comparison_needs_distinct_labels():
    with pytest.raises(InputError, match="dict"):
        problems.compare(["auto"], [partial(problems.shaw, 20), partial(problems.shaw, 30)])
