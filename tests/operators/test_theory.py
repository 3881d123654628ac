"""The formulas of docs/theory.md, written out as they stand there."""

from itertools import product

import numpy as np
import pytest
from scipy.constants import mu_0

import savart
from savart.operators import BiotSavart
from savart.simulate import penetrated_disc

SHAPE = (32, 32)
HEIGHT = 3.0
Y, X = np.indices(SHAPE)


def point_kernel(x, y, thickness):
    def slab(z):
        return mu_0 / (4 * np.pi) * z / (x**2 + y**2 + z**2) ** 1.5

    if thickness == 0:
        rho_squared = x**2 + y**2
        return mu_0 / (4 * np.pi) * (2 * HEIGHT**2 - rho_squared) / (rho_squared + HEIGHT**2) ** 2.5
    return slab(HEIGHT) if np.isinf(thickness) else slab(HEIGHT) - slab(HEIGHT + thickness)


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("thickness", [0, 2.0, np.inf])
def test_a_pixel_has_the_field_of_the_point_kernel_integrated_over_it(thickness):
    rule = zip(*np.polynomial.legendre.leggauss(8), strict=True)
    expected = sum(
        wx * wy / 4 * point_kernel(X - 7 + sx / 2, Y - 5 + sy / 2, thickness)
        for (sx, wx), (sy, wy) in product(rule, repeat=2)
    )
    K = BiotSavart(SHAPE, pixel=1, height=HEIGHT, thickness=thickness, edges="closed")
    assert_close(K @ ((X == 7) & (Y == 5)).astype(float), expected, 1e-12)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("thickness", [0, 2.0, np.inf])
def test_a_wave_has_the_field_of_the_fourier_kernel(thickness, side):
    kx, ky = 2 * np.pi * np.array([2, 3]) / SHAPE
    k = np.hypot(kx, ky)
    n = np.array([1, 2, 2]) / 3
    bz = mu_0 / 2 * np.exp(-k * HEIGHT) * (1 - np.exp(-k * thickness) if thickness else k)
    along_axis = n[2] - 1j * side * (n[0] * kx + n[1] * ky) / k
    pixel_shape = np.sinc(kx / (2 * np.pi)) * np.sinc(ky / (2 * np.pi))
    wave = np.exp(1j * (kx * X + ky * Y))
    K = BiotSavart(
        SHAPE, pixel=1, height=side * HEIGHT, thickness=thickness, edges="periodic", axis=n
    )
    assert_close(K @ wave, bz * along_axis * pixel_shape * wave, 1e-6)


def test_the_fft_method_is_the_filter_at_the_minimum_of_gcv():
    pixel = 1e-6
    known = {"pixel": pixel, "height": HEIGHT * pixel}
    field = penetrated_disc(SHAPE, radius=9 * pixel, noise=0.01, **known).field
    result = savart.reconstruct(field, method="fft", lam="gcv", **known)

    one_pixel = (X + Y == 0).astype(float)
    K = np.fft.fft2(BiotSavart(SHAPE, edges="periodic", **known) @ one_pixel).real
    K[0, 0] = 1  # the mean is fitted as a background, and is not compared
    L = 4 / pixel**2 * (np.sin(np.pi * X / SHAPE[1]) ** 2 + np.sin(np.pi * Y / SHAPE[0]) ** 2)
    b = np.fft.fft2(field)

    def filter_factors(lam):
        return K**2 / (K**2 + lam * L**2)

    def gcv(lam):
        rest = 1 - filter_factors(lam)
        return np.sum(np.abs(rest * b) ** 2) / rest.sum() ** 2

    g = np.fft.ifft2(filter_factors(result.lam) * b / K).real
    assert_close(result.g - result.g.mean(), g - g.mean(), 1e-10)
    assert gcv(result.lam) < min(gcv(0.95 * result.lam), gcv(1.05 * result.lam))
