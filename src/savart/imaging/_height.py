"""Finds the sensor's height from the data.

Too low a height smears current beyond the sample's rim, and too great a one puts reversed current
there (Feldmann's section 3.5). So the true height is that at which the map is fitted best with no
current outside. Without a mask, the outside is where a first reconstruction finds little current.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from savart._errors import CodedWarning
from savart._types import Array, Progress, Seed
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._updates import Update, settle
from savart.imaging.methods import resolve_method
from savart.imaging.model._model import Model
from savart.imaging.model._source import Source
from savart.solvers import Auto

# The search runs over the logarithm of the height over the first guess, which is called `position`.
_REACH = np.log(5.0)
_STRIDE = np.log(1.4)
_FINE_STRIDE = 0.06
_LARGEST_ERROR = 0.2
_WITH_BIAS = 2.5  # Smoothing adds a bias that grows with the error from noise, to this multiple.
_LEAST_OUTSIDE = 0.05  # the share of the map that must be free of current

Sources = tuple[Source, ...]


class Height(NamedTuple):
    """A height and its standard error; or else the guess, an infinite error and the reason."""

    value: float
    error: float
    warning: CodedWarning | None = None


class UndeterminedError(Exception):
    """The data do not fix the height, for the reason given."""


def fit_height(
    problem: ImagingProblem, updates: Callable[[], list[Update]], rng: Seed, progress: Progress
) -> Height:
    """The search takes the default method, whatever method is to follow."""
    sensor = problem.model.sensor
    try:
        position, error = _HeightSearch(problem, updates, rng, progress).run()
    except UndeterminedError as reason:
        warning = CodedWarning(
            "height_undetermined",
            f"The data cannot fix the height: {reason}. The currents are for the first guess, "
            f"{sensor.height:g} m.",
        )
        return Height(sensor.height, np.inf, warning)
    found = sensor.lifted(float(np.exp(position)))
    return Height(found.height, abs(found.lifted(1 + error).height - found.height))


class _HeightSearch:
    def __init__(
        self,
        problem: ImagingProblem,
        updates: Callable[[], list[Update]],
        rng: Seed,
        progress: Progress,
    ) -> None:
        self._problem = problem
        self._updates = updates
        self._progress = progress
        self._method = resolve_method("auto", Auto(), rng=rng)
        self._is_masked = np.mean(~problem.model.region.inside) >= _LEAST_OUTSIDE

    def run(self) -> tuple[float, float]:
        """The best position, and its standard error."""
        position = -np.log(2.0)  # Too low a height only blurs, but too great a one makes noise.
        cleaned, sources = self._prepare(position, share=0.25)
        score = partial(self._score, cleaned, sources)
        position = descend(score, position, _STRIDE, cleaned.problem.noise.used)
        cleaned, sources = self._prepare(position, share=0.1)
        position, error, best = self._refine(cleaned, sources, position)
        if not self._is_masked and best > cleaned.score + 50:
            raise UndeterminedError("current flows all over the map; give a `sample` (--mask)")
        # Smoothing adds a tail to the currents, which the mask cuts off. So the result depends a
        # little on where the mask ends, and that belongs in its error.
        shift = 0.0
        for pixels in (1, 2):
            looser = tuple(
                s.within(inside=ndimage.binary_dilation(s.region.inside, iterations=pixels))
                for s in sources
            )
            shift = max(shift, abs(self._refine(cleaned, looser, position)[0] - position) / pixels)
        error = float(np.hypot(_WITH_BIAS * error * np.sqrt(cleaned.noise_excess), shift))
        if error > _LARGEST_ERROR:
            raise UndeterminedError(f"it is uncertain by {error:.0%}")
        return position, error

    def _at(self, position: float, sources: Sources) -> Model:
        return Model(self._problem.model.sensor.lifted(float(np.exp(position))), sources)

    def _prepare(self, position: float, share: float) -> tuple[Fit, Sources]:
        """The fit without outliers, and the sources cut to where |J| > `share` × its peak."""
        model = self._at(position, self._problem.model.sources)
        cleaned = settle(replace(self._problem, model=model), self._method, Auto(), self._updates())
        if self._is_masked:
            return cleaned, model.sources
        height = abs(model.sensor.height)
        steps = model.region.pixel[::-1]
        j = np.linalg.norm(ndimage.gaussian_filter(cleaned.read_out, (0, 1.5, 1.5)), axis=0)
        # A broad current near the sensor has the same field as a thin one further off.
        plateau = ndimage.distance_transform_edt(j > 0.45 * j.max(), sampling=steps)
        if share < 0.2 and plateau.max() < height:
            raise UndeterminedError(
                "the currents show no plateau with a rim; give a `sample` (--mask)"
            )
        islands, _ = ndimage.label(j > share * j.max())
        strong = np.isin(islands, islands[j > 2.5 * share * j.max()])
        distance = ndimage.distance_transform_edt(~strong, sampling=steps)
        mask = ndimage.binary_fill_holes(distance <= max(2 * max(steps), height / 2))
        if np.mean(~mask) < _LEAST_OUTSIDE:
            raise UndeterminedError("no part of the map is free of current")
        return cleaned, tuple(source.within(inside=mask) for source in model.sources)

    def _score(self, cleaned: Fit, sources: Sources, position: float) -> float:
        model = self._at(position, sources)
        self._progress(f"Trying a height of {model.sensor.height:.3g} m")
        problem = replace(cleaned.problem, model=model, start=None, known_spectrum=None)
        # All scores must take the noise to have the same correlation, or they cannot be compared.
        spectrum = replace(cleaned.spectrum_under(problem), noise=cleaned.spectrum.noise)
        problem = replace(problem, known_spectrum=spectrum)
        return Fit.of(problem, self._method.solve(problem, Auto())).score

    def _refine(
        self, cleaned: Fit, sources: Sources, position: float
    ) -> tuple[float, float, float]:
        """The minimum near `position`, its standard error, and the least score."""
        step = _FINE_STRIDE
        for _ in range(8):
            places = [position - step, position, position + step]
            scores = [self._score(cleaned, sources, place) for place in places]
            if max(scores) - min(scores) < 10:  # The scores scatter by this much themselves.
                step *= 2
                if step > 2 * _LARGEST_ERROR:
                    break
            elif min(scores) < scores[1] - 2:
                position = places[int(np.argmin(scores))]
            else:
                return *_vertex(places, scores, cleaned.problem.noise.used), min(scores)
        raise UndeterminedError("heights far apart fit it equally well")


def descend(score: Callable[[float], float], start: float, stride: float, used: Array) -> float:
    """Stride downhill until the score rises, and interpolate. The `used` data make the score."""
    places = [start, start + stride]
    scores = [score(place) for place in places]
    if scores[1] > scores[0]:
        places.reverse()
        scores.reverse()
    while len(scores) < 3 or scores[-1] < scores[-2]:
        places.append(2 * places[-1] - places[-2])
        if abs(places[-1]) > _REACH + stride:
            raise UndeterminedError("the fit improves up to the end of the search, a factor of 5")
        scores.append(score(places[-1]))
    if not np.isfinite(scores[-3:]).all():
        raise UndeterminedError("the fit improves up to a height that cannot be")
    return _vertex(places[-3:], scores[-3:], used)[0]


def _vertex(places: list[float], scores: list[float], used: Array) -> tuple[float, float]:
    """The minimum of the parabola through three scores, and how far off it rises by one."""
    # GCV itself is quadratic in the height. Its logarithm is so only while the noise dominates.
    count = np.count_nonzero(used)
    rises = count * np.expm1((np.array(scores) - min(scores)) / count)
    curvature, slope, _ = np.polyfit(places, rises, 2)
    if not curvature > 0:
        raise UndeterminedError("all heights fit it equally well")
    return float(-slope / (2 * curvature)), float(curvature**-0.5)
