"""The test problems against their formulas."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.ndimage import gaussian_filter
from scipy.special import erfc

from savart import InputError, problems

ALL = [problems.shaw, problems.phillips, problems.gravity, problems.deblurring]
ALL += [problems.baart, problems.heat, problems.tomography, problems.relaxometry]


def test_phillips_has_its_closed_form_data():
    s = np.abs(np.linspace(-6, 6, 401)[1::2])
    exact = (6 - s) * (1 + np.cos(np.pi * s / 3) / 2) + 9 / (2 * np.pi) * np.sin(np.pi * s / 3)
    assert problems.phillips(noise=0).b == pytest.approx(exact, abs=1e-5)


def test_shaw_matches_quadrature():
    s = -np.pi / 2 + 60.5 * np.pi / 200

    def integrand(t):
        u = np.pi * (np.sin(s) + np.sin(t))
        source = 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2)
        return ((np.cos(s) + np.cos(t)) * np.sin(u) / u) ** 2 * source

    exact = quad(integrand, -np.pi / 2, np.pi / 2)[0]
    assert problems.shaw(noise=0).b[60] == pytest.approx(exact, rel=1e-4)


def test_gravity_of_a_uniform_line():
    s = (np.arange(200) + 0.5) / 200
    exact = (s / np.hypot(s, 0.5) + (1 - s) / np.hypot(1 - s, 0.5)) / 0.5
    assert problems.gravity(depth=0.5).K.sum(axis=1) == pytest.approx(exact, rel=1e-4)


def test_deblurring_is_a_gaussian_filter():
    case = problems.deblurring(32, blur=1.5, noise=0)
    blurred = gaussian_filter(case.x.reshape(case.shape), 1.5, mode="constant", truncate=10)
    assert case.b == pytest.approx(blurred.ravel(), abs=1e-12)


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


@pytest.mark.parametrize("make", ALL)
def test_noise_is_relative_and_seeded(make):
    case = make(noise=0.05, rng=1)
    clean = case.K @ case.x
    assert case.noise == pytest.approx(0.05 * np.sqrt(np.mean(clean**2)))
    assert np.std(case.b - clean) == pytest.approx(case.noise, rel=0.15)
    assert np.array_equal(case.b, make(noise=0.05, rng=1).b)
    assert case.error(1.1 * case.x) == pytest.approx(0.1)


@pytest.mark.parametrize("make", ALL)
def test_bad_arguments(make):
    with pytest.raises(InputError, match="size"):
        make(0)
    with pytest.raises(InputError, match="noise"):
        make(noise=-1)
