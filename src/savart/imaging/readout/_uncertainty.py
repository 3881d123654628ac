"""Error bars, and those for the noise in a linear reconstruction."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from savart._checks import check_count
from savart._errors import InputError
from savart._prefixes import spelt
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging._inversion import reassemble
from savart.imaging._problem import Problem
from savart.imaging.methods import Method
from savart.imaging.readout._linear_map import FilterMap, IterativeMap
from savart.imaging.readout._lines import crossing_weights
from savart.imaging.readout._moments import moment_weights
from savart.imaging.readout._reconstruction import Reconstruction
from savart.operators import Smoothness

# A solve that converged leaves a hundredth of this.
_LARGEST_SHORTFALL = 0.1
_NOT_LINEAR = (
    "Error bars need a linear fit: the minimum of the smooth objective. Other penalties, bounds, "
    "an early stop, an unconverged solve and an L of your own do not give that. Reconstruct with "
    "the default method and penalty, and a lam above zero, for the noise's share; or ask for the "
    "whole error, with total=True (--total-uncertainty)."
)


class Uncertainty:
    """The spread that noise gives the currents, and apart from it the blur of the fit.

    The one-sigma errors are for noise of the fitted level and correlation, with λ, the height and
    the mask held fixed. They leave out smoothing bias, which `resolution` and `bias` describe.
    `total` errors also hold all that the data leave undetermined. Neither kind holds any error in
    the model or the calibration. Print it for a summary.

    Attributes
    ----------
    total
        Whether these are the whole error, or the noise's share.
    jx, jy, j
        One-sigma maps. Each pixel's is itself uncertain by 1/√(2 samples).
    resolution
        The full width at half maximum, in metres, to which the fit blurs a point of current well
        inside the sample.
    bias
        The stack (jx, jy) of what the fit would take from these currents if they were the truth.
        The true currents are sharper, so this marks where bias is and may understate its size.
    """

    total = False
    _covers = "the noise alone"

    def __init__(self, result: Reconstruction, samples: int | None, rng: Seed) -> None:
        setup, lam = result.setup, result.lam
        check_resolved(lam)
        if not (setup.prior.is_linear and setup.solver.is_linear and lam > 0):
            raise InputError(_NOT_LINEAR)
        problem, width = reassemble(result), setup.derivative_width
        self._result, self._x = result, problem.model.unknowns(result._wide_g)
        residual = problem.model.scan.take(result.residual) * problem.factor
        with one_blas_thread():
            fourier = setup.solver.filter_for(problem)
            self._map = (
                FilterMap(problem, lam, width, fourier)
                if fourier
                else IterativeMap(problem, lam, width)
            )
            samples = self._map.samples if samples is None else samples
            check_count("samples", samples, least=2)
            # No solver's word is taken for it, as it may be the user's own.
            if not self._map.shortfall(self._x, residual) < _LARGEST_SHORTFALL:
                raise InputError(_NOT_LINEAR)
            self._colour = result._noise_spectrum.colour(problem.model.scan) or np.asarray
            random, size = np.random.default_rng(rng), problem.data.size
            noises = (self._colour(random.standard_normal(size)) for _ in range(samples))
            squares = sum_of_squares(result, map(self._map.currents, noises)) / samples
        if fourier and setup.edges == "periodic":
            squares[:2] = squares[:2].mean(axis=(1, 2), keepdims=True)  # all pixels are alike
        self.jx, self.jy, self.j = result.noise * np.sqrt(squares)
        self.resolution = resolution_of(problem, setup.solver, lam)

    def current_through(self, p: tuple[float, float], q: tuple[float, float]) -> float:
        """The standard error of `Result.current_through`, from one solve and no sampling."""
        return self._of_sum(crossing_weights(self._result.setup, self._result.g.shape, p, q))

    def moment(self, region: ArrayLike | None = None, *, zero: ArrayLike | None = None) -> float:
        """The standard error of `Result.moment`, likewise."""
        return self._of_sum(moment_weights(self._result.setup, self._result.g, region, zero))

    @cached_property
    def bias(self) -> Array:
        with one_blas_thread():
            return self._map.bias(self._x)

    def __repr__(self) -> str:
        result = self._result
        typical = np.median(self.j[result.setup.inside(result.g.shape)])
        return (
            f"median one sigma of |J| {spelt(typical, result.units['j'], 2)}, for {self._covers}, "
            f"at a resolution of {spelt(self.resolution, 'm')}"
        )

    def _of_sum(self, weights: Array) -> float:
        with one_blas_thread():
            sensitivity = self._map.sensitivity(weights)
        return self._result.noise * float(np.linalg.norm(self._colour(sensitivity)))


def check_resolved(lam: float) -> None:
    if np.isinf(lam):
        raise InputError(
            "lam is infinite, so no current was resolved and there are no error bars. See the "
            "result's warnings."
        )


def sum_of_squares(result: Reconstruction, changes: Iterable[Array]) -> Array:
    """Of changes (jx, jy) in the currents: the stack for jx, jy and |J|."""
    along = np.array([result.jx, result.jy]) / np.where(result.j > 0, result.j, 1.0)
    squares = np.zeros((3, *result.g.shape))
    for change in changes:
        squares[:2] += change**2
        squares[2] += np.sum(change * along, axis=0) ** 2
    return squares


def resolution_of(problem: Problem, method: Method, lam: float) -> float:
    """The geometric mean of the point-spread function's widths along x and y."""
    geometry, cover = problem.model.geometry, problem.noise.cover
    v, u = (np.pi * (np.arange(n) + 0.5) / n for n in np.clip(geometry.shape, 128, 1024))
    gain = cover.known.mean() * cover.density * geometry.kernel.gain(u, v)
    cost, (dx, dy) = Smoothness.spectrum(u, v, geometry.pixel) ** 2, geometry.pixel
    kept = method.share_kept(gain, cost, u / dx, v[:, None] / dy, lam)
    widths = []
    for wavenumbers, marginal, step in zip(
        (u, v), (kept.sum(0), kept.sum(1)), geometry.pixel, strict=True
    ):
        offsets = np.geomspace(0.25, wavenumbers.size, 600)
        profile = np.cos(np.outer(offsets, wavenumbers)) @ marginal / marginal.sum()
        widths.append(2 * step * offsets[np.argmax(profile < 0.5) or -1])
    return float(np.sqrt(np.prod(widths)))
