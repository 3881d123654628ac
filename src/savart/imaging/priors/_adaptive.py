"""Priors that are fitted to the map, by solving again with weights learnt from the last fit.

Each weight is the inverse of a local variance: that of ∇J, or of J itself. The variance comes from
`solvers.adaptive_variance`, the update that maximises the evidence, applied pixel by pixel.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging.currents._currents import Currents
from savart.imaging.currents._penalty import PenaltyWeights
from savart.imaging.methods import Method
from savart.imaging.model._region import Region
from savart.imaging.noise._defects import scatter
from savart.imaging.priors._prior import SmoothPrior
from savart.solvers import STIFFEST, Status, adaptive_variance

_ROUNDS = 3
_ROUNDS_WITHOUT_EMPTY_REGIONS = 2
_UNLIKELY = 1e3  # a rise in the objective, in units of the noise's variance
_GAUSSIAN_KURTOSIS = 2.5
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


class AdaptivePrior(SmoothPrior):
    """Learns where J has edges, and where it is zero. λ stays that of the smooth fit."""

    learns = True

    @property
    def is_linear(self) -> bool:
        return False

    def name_of(self, learnt: tuple[Any, ...]) -> str:
        return super().name_of(learnt) if learnt else "smooth"

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        fit = smooth
        has_converged = smooth.solution.status != Status.MAX_ITERATIONS
        has_signal = any(np.ptp(part.map) for part in smooth.parts)
        if has_converged and has_signal and smooth.noise_level and smooth.solution.lam:
            fit = self._learn(smooth, method, progress)
        return super().refit(fit, method, progress)

    def _learn(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        def rounds(count: int, steps: int, what: str, **kinds: bool) -> Fit:
            fit = smooth
            learners = _learners(smooth)
            for number in range(1, count + 1):
                progress(f"Learning {what}, round {number}")
                learnt = tuple(one and one.weights(fit, **kinds) for one in learners)
                fit = _solve(smooth, learnt, replace(fit, steps=steps), method)
                steps = fit.steps
            return fit

        fit = rounds(_ROUNDS, smooth.steps, "edges and empty regions", edges=True, empty=True)
        if smooth.problem.model.region.is_masked:
            return fit
        learners = [learner for learner in _learners(smooth) if learner]
        if any(learner.finds_empty_regions(fit) for learner in learners):
            return fit
        edges = any(self._keeps_edges(learner, smooth) for learner in learners)
        what = "a stationary field"
        fit = rounds(_ROUNDS_WITHOUT_EMPTY_REGIONS, fit.steps, what, edges=edges, empty=False)
        return _with_offset_if_needed(fit, smooth, method)

    def _keeps_edges(self, learner: "WeightLearner", smooth: Fit) -> bool:
        return True


class AutomaticPrior(AdaptivePrior):
    """The adaptive prior, unless the currents look like a Gaussian field: then a stationary one."""

    def _keeps_edges(self, learner: "WeightLearner", smooth: Fit) -> bool:
        return learner.kurtosis(smooth) > _GAUSSIAN_KURTOSIS


def _learners(smooth: Fit) -> list["WeightLearner | None"]:
    """Sources other than currents keep their own penalty."""
    return [
        WeightLearner(smooth, index) if isinstance(source, Currents) else None
        for index, source in enumerate(smooth.problem.model.sources)
    ]


def _solve(smooth: Fit, learnt: tuple[Any, ...], last: Fit, method: Method) -> Fit:
    first = smooth.solution
    problem = replace(
        smooth.problem, learnt=learnt, start=last.start, known_spectrum=smooth.spectrum
    )
    solution = method.solve(problem, first.lam)
    status = first.status if solution.status.ok else solution.status  # A doubtful λ stays so.
    fit = Fit.of(problem, replace(solution, choice=first.choice, status=status), last.steps)
    return replace(fit, dof=smooth.dof)


def _with_offset_if_needed(fit: Fit, smooth: Fit, method: Method) -> Fit:
    """Without empty regions, the mean field is the currents' own unless they would be unlikely."""
    problem = fit.problem
    if not problem.model.region.has_margins or problem.measurement.background is not None:
        return fit
    freed = tuple(weights and replace(weights, frees_offset=True) for weights in problem.learnt)
    free = _solve(smooth, freed, fit, method)
    fixed, freer = (s.residual**2 + s.lam * s.penalty**2 for s in (fit.solution, free.solution))
    is_needed = fixed - freer > _UNLIKELY * smooth.noise_level**2
    return free if is_needed else replace(fit, steps=free.steps)


class WeightLearner:
    """Learns the weights for the source of this `index`, with scales from the `smooth` fit.

    Lengths are in pixels here, and g is scaled so that the smooth prior's weight on ∇J is one.
    """

    def __init__(self, smooth: Fit, index: int) -> None:
        problem = smooth.problem
        coverage = problem.noise.coverage
        lam = smooth.solution.lam
        self._index = index
        self._region = region = problem.model.sources[index].region
        self._hessian_operator = problem.regularisers[index].penalty.hessian(np.float64)
        self._pixel = float(np.sqrt(np.prod(region.pixel)))
        self._frame = region.cells_in_frame
        self._margins = _loose_margins(region, problem.model.sensor.height)
        dof_per_pixel = partial(problem.model.symbols.dof_per_pixel, coverage.known)
        # Under a low sensor λ may nearly vanish. All weights then start from a larger one.
        self._base = 1.0
        while dof_per_pixel(np.array(self._base * lam / coverage.density)) > _MOST_FITTED:
            self._base *= 1.5
        self._dof_table = dof_per_pixel(_WEIGHT_TABLE * self._base * lam / coverage.density)
        self._dof = float(self._dof_at(1.0))
        self._unit = np.sqrt(variance_in_fit(smooth) / (self._base * lam)) * self._pixel**2
        self._last_weight: Array | float = 1.0

    def kurtosis(self, fit: Fit) -> float:
        """That of ∇J. It is 1.75 for a Gaussian field that favours no direction."""
        power = np.sum(self._hessian(fit)[:, self._frame] ** 2, axis=0)
        return float(np.mean(power**2) / np.mean(power) ** 2)

    def finds_empty_regions(self, fit: Fit) -> bool:
        """Whether weak currents pile up at zero.

        Where J only passes through zero, the area below a level goes as the square of the level.
        So the area below 3% of the typical |J| would be a tenth of the area below 10%.
        """
        power = self._squared_current(fit)[self._frame]
        weak, weaker = (np.mean(power < level**2 * power.mean()) for level in (0.1, 0.03))
        return bool(weaker > max(0.45 * weak, 0.03))

    def weights(self, fit: Fit, *, edges: bool, empty: bool) -> PenaltyWeights:
        """With `edges`, ∇J has its own weights at each pixel. With `empty` regions, so has |J|."""
        identity = np.eye(3, dtype=np.float32)[..., None, None]
        curvature = self._along_edges(fit) if edges else identity
        curvature = np.where(self._margins, _IN_MARGINS**0.5 * identity, curvature)
        power = self._squared_current(fit)
        mean = power[self._frame].mean()
        on_stream = 0.0
        if empty:  # No data show that the margins are empty, so they are not taken to be.
            power = np.where(self._margins, np.maximum(power, mean), power)
        else:
            power = np.full(power.shape, mean / _STATIONARY_CURRENT)
        if not empty and self._region.has_margins:
            # A stationary g stays near its mean, and more surely so if the frame holds many eddies.
            variance = self._stream(fit)[self._frame].var() or 1.0
            eddies = mean / variance / (4 * np.pi)
            on_stream = min(_STATIONARY_STREAM * eddies, self._dof) / variance
        current = self._region.cells / np.sqrt(power / self._dof + 1 / _EMPTIEST) / self._pixel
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
        hessian = self._hessian(fit)
        size = adaptive_variance(np.sum(hessian**2, axis=0), self._dof_at(self._last_weight))
        self._last_weight = 1 / (size + 1 / STIFFEST)
        pairs = [(a, b) for a in range(3) for b in range(a + 1)]
        nearby = {(a, b): _blur(hessian[a] * hessian[b], _SHAPE_BLUR) for a, b in pairs}
        scale = size / (nearby[0, 0] + nearby[1, 1] + nearby[2, 2] + 1e-30)
        floor = _ISOTROPY * size + 1 / STIFFEST
        return _inverse_root({(a, b): scale * nearby[a, b] + floor * (a == b) for a, b in pairs})

    def _stream(self, fit: Fit) -> Array:
        return fit.parts[self._index].wide[self._region.window] / self._unit

    def _hessian(self, fit: Fit) -> Array:
        """∇J, as the stack of the three second derivatives of g."""
        rows = self._hessian_operator.matvec(self._stream(fit).ravel()) * self._pixel**2
        return rows.reshape(3, *self._frame.shape)

    def _squared_current(self, fit: Fit) -> Array:
        g = self._stream(fit)
        dx, dy = np.divide(self._region.pixel, self._pixel)
        power = np.zeros(g.shape)
        for axis, step in enumerate((dy, dx)):
            squares = (np.diff(g, axis=axis, append=g.take([-1], axis)) / step) ** 2
            power += (squares + np.roll(squares, 1, axis)) / 2  # from both faces of each pixel
        return _blur(power, _CURRENT_BLUR)

    def _dof_at(self, weight: Array | float) -> Array:
        """The degrees of freedom for each pixel, if this weight on ∇J held everywhere."""
        return np.interp(np.log(weight), np.log(_WEIGHT_TABLE), self._dof_table)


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
