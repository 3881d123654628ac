"""Learns a source's penalty from its last fit.

Each weight is the inverse of a local variance: that of ∇J or ∇M, or of J or M itself. The variance
comes from `solvers.adaptive_variance`, the update that maximises the evidence, pixel by pixel.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.currents._penalty import PenaltyWeights
from savart.imaging.magnets._magnet import DomainWeights, MagnetLayer, smooth_weights
from savart.imaging.model._region import Region
from savart.imaging.noise._defects import scatter
from savart.solvers import STIFFEST, adaptive_variance

_EMPTIEST = 100.0  # the greatest weight on J, over that on ∇J in the smooth fit
_ISOTROPY = 0.01  # the share of the curvature that may point in any direction
_SHAPE_BLUR = 3.0  # in pixels, over which the direction of an edge is averaged
_CURRENT_BLUR = 1.0  # in pixels, over which |J|² is averaged
_IN_MARGINS = 0.1  # the weight on ∇J in the margins, whose few cells stand for all the outside
_NARROW_LINES, _NARROW_HEIGHTS = 24, 8  # A frame with fewer pixels or heights across is narrow.
_STATIONARY_CURRENT, _STATIONARY_STREAM = 0.3, 10.0  # factors on the weights of J and of g
_ALL_FITTED, _MOST_FITTED = 0.9, 0.6  # degrees of freedom for each pixel
_WEIGHT_TABLE = np.geomspace(1e-6, 1e4, 31)

_blur = partial(ndimage.gaussian_filter, mode="nearest", truncate=3)


class Learner(ABC):
    """Learns the weights for the source of this `index`, with scales from the `smooth` fit.

    Lengths are in pixels here, and the map is scaled so that the smooth prior's weight is one. The
    penalty is on the map's derivatives of this `order`.
    """

    order: int

    def __init__(self, smooth: Fit, index: int) -> None:
        self._problem = problem = smooth.problem
        coverage = problem.noise.coverage
        lam = smooth.solution.lam * problem.penalty_factors[index]
        self._index = index
        self._region = region = problem.model.sources[index].region
        self._pixel = float(np.sqrt(np.prod(region.pixel)))
        self._frame = region.cells_in_frame
        self._margins = _loose_margins(region, problem.model.sensor.height)
        dof_per_pixel = partial(problem.model.alone(index).symbols.dof_per_pixel, coverage.known)
        # Under a low sensor λ may nearly vanish. All weights then start from a larger one.
        self._base = 1.0
        while dof_per_pixel(np.array(self._base * lam / coverage.density)) > _MOST_FITTED:
            self._base *= 1.5
        self._dof_table = dof_per_pixel(_WEIGHT_TABLE * self._base * lam / coverage.density)
        self._dof = float(self._dof_at(1.0))
        self._unit = np.sqrt(variance_in_fit(smooth) / (self._base * lam)) * self._pixel**self.order
        self._last_weight: Array | float = 1.0

    @abstractmethod
    def weights(self, fit: Fit, *, edges: bool, empty: bool) -> Any:
        """With `edges`, derivatives get a weight for each pixel. With `empty`, so does J or M."""

    @abstractmethod
    def _derivatives(self, fit: Fit) -> Array:
        """The stack of the derivatives that the smooth prior penalises."""

    @abstractmethod
    def _squared_source(self, fit: Fit) -> Array:
        """|J|² or M²."""

    def kurtosis(self, fit: Fit) -> float:
        """That of ∇J or ∇M. For a Gaussian field that favours no direction it is 1.75 or 2."""
        power = np.sum(self._derivatives(fit)[:, self._frame] ** 2, axis=0)
        return float(np.mean(power**2) / np.mean(power) ** 2)

    def finds_empty_regions(self, fit: Fit) -> bool:
        """Whether weak currents pile up at zero.

        Where J only passes through zero, the area below a level goes as the square of the level.
        So the area below 3% of the typical |J| would be a tenth of the area below 10%.
        """
        power = self._squared_source(fit)[self._frame]
        weak, weaker = (np.mean(power < level**2 * power.mean()) for level in (0.1, 0.03))
        return bool(weaker > max(0.45 * weak, 0.03))

    def _variance(self, power: Array) -> Array:
        """The next variance of the derivatives, which have this `power` now."""
        variance = adaptive_variance(power, self._dof_at(self._last_weight))
        self._last_weight = 1 / (variance + 1 / STIFFEST)
        return variance

    def _weight_on_source(self, power: Array) -> Array:
        """The factor on J or M."""
        return self._region.cells / np.sqrt(power / self._dof + 1 / _EMPTIEST) / self._pixel

    def _map(self, fit: Fit) -> Array:
        return fit.parts[self._index].wide[self._region.window] / self._unit

    def _dof_at(self, weight: Array | float) -> Array:
        """The degrees of freedom for each pixel, if this weight held everywhere."""
        return np.interp(np.log(weight), np.log(_WEIGHT_TABLE), self._dof_table)


class CurrentLearner(Learner):
    order = 2

    def weights(self, fit: Fit, *, edges: bool, empty: bool) -> PenaltyWeights:
        identity = np.eye(3, dtype=np.float32)[..., None, None]
        curvature = self._along_edges(fit) if edges else identity
        curvature = np.where(self._margins, _IN_MARGINS**0.5 * identity, curvature)
        power = self._squared_source(fit)
        mean = power[self._frame].mean()
        on_stream = 0.0
        if empty:  # No data show that the margins are empty, so they are not taken to be.
            power = np.where(self._margins, np.maximum(power, mean), power)
        else:
            power = np.full(power.shape, mean / _STATIONARY_CURRENT)
        if not empty and self._region.has_margins:
            # A stationary g stays near its mean, and more surely so if the frame holds many eddies.
            variance = self._map(fit)[self._frame].var() or 1.0
            eddies = mean / variance / (4 * np.pi)
            on_stream = min(_STATIONARY_STREAM * eddies, self._dof) / variance
        current = self._weight_on_source(power)
        return PenaltyWeights(
            name="adaptive" if edges else "stationary",
            curvature=curvature * self._base**0.5,
            current=current.astype(np.float32) * self._base**0.5,
            stream=float(np.sqrt(on_stream * self._base)) / self._pixel**2,
            has_empty_regions=empty,
            # Empty regions tell a uniform field from that of the currents.
            frees_offset=empty and self._region.has_margins,
        )

    def _along_edges(self, fit: Fit) -> Array:
        """The inverse root of a covariance of ∇J, for each pixel.

        Its size is that of the pixel's own ∇J, and its shape is the mean over the pixels nearby. So
        J may jump across an edge, and stays smooth along it.
        """
        hessian = self._derivatives(fit)
        size = self._variance(np.sum(hessian**2, axis=0))
        pairs = [(a, b) for a in range(3) for b in range(a + 1)]
        nearby = {(a, b): _blur(hessian[a] * hessian[b], _SHAPE_BLUR) for a, b in pairs}
        scale = size / (nearby[0, 0] + nearby[1, 1] + nearby[2, 2] + 1e-30)
        floor = _ISOTROPY * size + 1 / STIFFEST
        return _inverse_root({(a, b): scale * nearby[a, b] + floor * (a == b) for a, b in pairs})

    def _derivatives(self, fit: Fit) -> Array:
        hessian = self._problem.regularisers[self._index].penalty.hessian(np.float64)
        rows = hessian.matvec(self._map(fit).ravel()) * self._pixel**2
        return rows.reshape(3, *self._frame.shape)

    def _squared_source(self, fit: Fit) -> Array:
        squares = _squared_slopes(self._map(fit), self._region.pixel)
        return _blur(squares.sum(axis=0), _CURRENT_BLUR)


class MagnetLearner(Learner):
    """Finds the walls between domains, and the bare substrate."""

    order = 1

    def weights(self, fit: Fit, *, edges: bool, empty: bool) -> DomainWeights:
        boundary = self._problem.regularisers[self._index].penalty.conditions.boundary
        smooth = smooth_weights(self._region, boundary)
        slope = smooth.slope
        if edges:
            variance = self._variance(np.sum(self._derivatives(fit) ** 2, axis=0))
            between = [(variance + np.roll(variance, -1, axis)) / 2 for axis in (0, 1)]
            slope = np.where(self._margins, slope, np.add(between, 1 / STIFFEST) ** -0.5)
        level = smooth.level
        if empty:
            level = np.maximum(
                level * self._margins, self._weight_on_source(self._squared_source(fit))
            )
        slope, level = (one.astype(np.float32) * self._base**0.5 for one in (slope, level))
        frees_offset = empty and self._region.has_margins
        return DomainWeights("adaptive" if edges else "smooth", slope, level, empty, frees_offset)

    def _derivatives(self, fit: Fit) -> Array:
        beyond: Any = "constant" if self._region.is_enclosed else "edge"
        padded = np.pad(self._map(fit), 1, beyond)
        return np.sqrt(_squared_slopes(padded, self._region.pixel))[:, 1:-1, 1:-1]

    def _squared_source(self, fit: Fit) -> Array:
        return _blur(self._map(fit) ** 2, _CURRENT_BLUR)


def learners_of(smooth: Fit) -> list[Learner | None]:
    """One for each source. A source of another kind keeps its own penalty."""
    kinds = {CurrentLayer: CurrentLearner, MagnetLayer: MagnetLearner}
    return [
        next((kinds[kind](smooth, index) for kind in kinds if isinstance(source, kind)), None)
        for index, source in enumerate(smooth.problem.model.sources)
    ]


def _squared_slopes(values: Array, pixel: tuple[float, float]) -> Array:
    """Along y and along x, as the mean over both faces of each pixel."""
    slopes = []
    for axis, step in enumerate(np.divide(pixel[::-1], np.sqrt(np.prod(pixel)))):
        squares = (np.diff(values, axis=axis, append=values.take([-1], axis)) / step) ** 2
        slopes.append((squares + np.roll(squares, 1, axis)) / 2)
    return np.array(slopes)


def _loose_margins(region: Region, height: float) -> Array:
    """The cells in which nothing is learnt, and which may hold any currents.

    A narrow scan cannot tell currents beside it from its own. Loose margins there would take over
    whatever the learnt weights hold stiff within the scan, so they are learnt like the scan itself.
    """
    least = np.maximum(_NARROW_LINES, _NARROW_HEIGHTS * abs(height) / np.array(region.pixel[::-1]))
    rows, columns = (
        np.pad(np.zeros(size, bool), margin, constant_values=size >= fewest)
        for size, margin, fewest in zip(region.shape, region.margins, least, strict=True)
    )
    return (rows[:, None] | columns)[region.window] & region.cells


def variance_in_fit(fit: Fit) -> float:
    """The variance of the noise in the modes that a fit keeps. Over λ, it is the prior's."""
    model = fit.problem.model
    coverage = fit.problem.noise.coverage
    lam = np.array(fit.solution.lam / coverage.density)
    per_pixel = float(model.symbols.dof_per_pixel(coverage.known, lam))
    share = per_pixel / coverage.known.mean()
    if share > _MOST_FITTED:
        # Little residual is left, so ask the quiet parts of the map too.
        quiet = scatter(np.where(fit.maps.known, fit.maps.data, np.nan)) ** 2 * coverage.density
        if share > _ALL_FITTED:
            return max(fit.noise_level**2, quiet)
        if fit.spectrum.noise.is_white:  # The residual may be mostly the edges that were rounded.
            return float(np.clip(quiet, 0.1 * fit.noise_level**2, fit.noise_level**2))
    if fit.spectrum.noise.is_white:
        return fit.noise_level**2
    return fit.noise_level**2 * fit.dof / (per_pixel * np.count_nonzero(model.region.inside))


def _inverse_root(lower: dict[tuple[int, int], Array]) -> Array:
    """R with RᵀR = C⁻¹, for maps of a 3 × 3 covariance C, by Gram-Schmidt on the unit vectors."""
    root = np.zeros((3, 3, *lower[0, 0].shape))
    for row in range(3):
        root[row, row] = 1
        variance = lower[row, row]
        for earlier in range(row):
            overlap = sum(root[earlier, b] * lower[row, b] for b in range(earlier + 1))
            root[row, :row] -= overlap * root[earlier, :row]
            variance = variance - overlap**2
        root[row] /= np.sqrt(variance)
    return root.astype(np.float32)
