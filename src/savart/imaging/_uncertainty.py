"""Error bars for a linear reconstruction."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from savart._errors import InputError
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging._currents import Differentiator
from savart.imaging._linear_map import FilterMap, IterativeMap
from savart.imaging._lines import crossing_weights
from savart.imaging._setup import Setup
from savart.imaging._weighting import usable_pixels
from savart.operators._cell import mean_gain
from savart.operators._smoothness import smoothness_spectrum
from savart.solvers._checks import check_count
from savart.solvers._fourier import hann_window

if TYPE_CHECKING:
    from savart.imaging._reconstruction import Reconstruction


class Uncertainty:
    """The spread that noise gives the currents, and apart from it the blur of the fit.

    The one-sigma errors are for noise of the fitted level and correlation, with λ, the height and
    the mask held fixed. They leave out smoothing bias, which `resolution` and `bias` describe,
    and any error in the model or the calibration.

    Attributes
    ----------
    jx, jy, j
        One-sigma maps. Each pixel's is itself uncertain by 1/√(2 samples).
    resolution
        The full width at half maximum, in metres, to which the fit blurs a point of current well
        inside the sample.
    bias
        The stack (jx, jy) of what the fit would take from these currents if they were the truth.
        The true currents are sharper, so this marks where bias is and may understate its size.
    """

    def __init__(self, result: "Reconstruction", samples: int | None, rng: Seed) -> None:
        _check_is_linear(result)
        self._result, self._setup = result, result.setup.at_height(result.height)
        self._shape = (-1, *result.g.shape)
        reading, rejected, clipped = (
            maps.reshape(self._shape) for maps in (result.field, result.rejected, result.clipped)
        )
        self._used = usable_pixels(self._setup, reading, clipped) & ~rejected
        kind = FilterMap if FilterMap.suits(self._setup, self._used) else IterativeMap
        samples = kind.samples if samples is None else samples
        check_count("samples", samples, least=2)
        with one_blas_thread():
            self._map = kind(self._setup, self._used, result.lam)
            self._colour = result._noise_spectrum.colour(self._used.shape) or np.asarray
            self.jx, self.jy, self.j = self._spread(samples, np.random.default_rng(rng))
        self.resolution = _resolution(self._setup, self._used, result.lam)

    def current_through(self, p: tuple[float, float], q: tuple[float, float]) -> float:
        """The standard error of `Result.current_through`, from one solve and no sampling."""
        weights = crossing_weights(self._setup, self._result.g.shape, p, q)
        with one_blas_thread():
            sensitivity = self._map.sensitivity(weights)
        return self._result.noise * float(np.linalg.norm(self._colour(sensitivity)))

    @cached_property
    def bias(self) -> Array:
        g = self._result.g
        with one_blas_thread():
            return self._map.smoothed(g) - Differentiator(self._setup, g.shape)(g)

    def _spread(self, samples: int, rng: np.random.Generator) -> Array:
        result = self._result
        along = np.array([result.jx, result.jy]) / np.where(result.j > 0, result.j, 1.0)
        squares = np.zeros((3, *result.g.shape))
        for _ in range(samples):
            currents = self._map.currents(self._colour(rng.standard_normal(self._used.size)))
            squares[:2] += currents**2
            squares[2] += np.sum(currents * along, axis=0) ** 2
        if isinstance(self._map, FilterMap) and self._setup.edges == "periodic":
            squares[:2] = squares[:2].mean(axis=(1, 2), keepdims=True)  # all pixels are alike
        return result.noise * np.sqrt(squares / samples)


def _check_is_linear(result: "Reconstruction") -> None:
    if result.points is not None:
        raise InputError(
            "There are no error bars for scattered points. Invert several noisy copies of "
            "`predicted` with this lam, and take their spread."
        )
    if not result.setup.is_linear or not result.lam:
        raise InputError(
            'Error bars need a linear fit, which penalty="tv", jc and early stopping are not. '
            "Reconstruct with the smooth penalty and a lam above zero for the noise's share."
        )


def _resolution(setup: Setup, used: Array, lam: float) -> float:
    """The geometric mean of the point-spread function's widths along x and y."""
    v, u = (np.pi * (np.arange(n) + 0.5) / n for n in np.clip(used.shape[1:], 128, 1024))
    kx, ky = u / setup.pixel[0], v[:, None] / setup.pixel[1]
    if setup.method == "hann":
        kept = hann_window(np.hypot(kx, ky), lam)
    else:
        gain = used.mean() * mean_gain(setup.cells, u, v)
        cost = smoothness_spectrum(u, v, setup.pixel) ** 2
        kept = gain / (gain + lam * cost * (ky**2 if setup.method == "fft-j" else 1))
    widths = []
    for wavenumbers, marginal, step in zip(
        (u, v), (kept.sum(0), kept.sum(1)), setup.pixel, strict=True
    ):
        offsets = np.geomspace(0.25, wavenumbers.size, 600)
        profile = np.cos(np.outer(offsets, wavenumbers)) @ marginal / marginal.sum()
        widths.append(2 * step * offsets[np.argmax(profile < 0.5) or -1])
    return float(np.sqrt(np.prod(widths)))
