"""The sensor's height, from the data.

Too low a height smears current beyond the sample's rim, and too great a one puts reversed current
there (Feldmann's section 3.5). So the true height is that at which the map is fitted best with no
current outside. Without a mask, the outside is where a first reconstruction finds little current.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from savart._types import Array, Progress, Seed
from savart.imaging._fit import Fit
from savart.imaging._problem import Problem
from savart.imaging.methods import resolve_method
from savart.imaging.model._currents import differentiate
from savart.imaging.model._model import Model
from savart.imaging.updates._rounds import Update, settle
from savart.solvers import Auto

_REACH = np.log(5.0)  # of the search, each way from the guess
_STRIDE = np.log(1.4)
_NUDGE = 0.06
_LARGEST_ERROR = 0.2
_WITH_BIAS = 2.5  # times the error from noise; what smoothing adds grows with it
_LEAST_OUTSIDE = 0.05


@dataclass(frozen=True)
class Height:
    """A height and its standard error; or the guess, an infinite error and the reason."""

    value: float
    error: float
    doubt: str | None = None


class _UnfixedError(Exception):
    """The data do not fix the height, for the reason given."""


def fit_height(
    problem: Problem, updates: Callable[[], list[Update]], rng: Seed, progress: Progress
) -> Height:
    """Whatever method is to follow, the search takes the default one."""
    guess = problem.model.geometry.height
    try:
        position, error = _Search(problem, updates, rng, progress).run()
    except _UnfixedError as reason:
        doubt = f"The data cannot fix the height: {reason}. The currents are for the first guess"
        return Height(guess, np.inf, f"{doubt}, {guess:g} m.")
    height = guess * float(np.exp(position))
    return Height(height, abs(height) * error)


class _Search:
    """Positions are logarithms of the height over the guess."""

    def __init__(
        self, problem: Problem, updates: Callable[[], list[Update]], rng: Seed, progress: Progress
    ) -> None:
        self._problem, self._updates, self._progress = problem, updates, progress
        self._method, self._geometry = (
            resolve_method("auto", Auto(), rng=rng),
            problem.model.geometry,
        )
        self._is_masked = np.mean(~self._geometry.inside) >= _LEAST_OUTSIDE

    def run(self) -> tuple[float, float]:
        # Start low, where the inversion is tame.
        position = -np.log(2.0)
        cleaned, mask = self._prepare(position, share=0.25)
        position = self._descend(cleaned, mask, position)
        cleaned, mask = self._prepare(position, share=0.1)
        position, error, best = self._refine(cleaned, mask, position)
        if not self._is_masked and best > cleaned.score + 50:
            raise _UnfixedError("current flows all over the map; give a `sample` (--mask)")
        # The tail that smoothing adds ends at the mask, wherever that is, and pulls on the height.
        looser = {n: ndimage.binary_dilation(mask, iterations=n) for n in (1, 2)}
        shift = max(
            abs(self._refine(cleaned, looser[n], position)[0] - position) / n for n in looser
        )
        error = float(np.hypot(_WITH_BIAS * error * np.sqrt(cleaned.noise_gain), shift))
        if error > _LARGEST_ERROR:
            raise _UnfixedError(f"it is uncertain by {error:.0%}")
        return position, error

    def _at(self, position: float, inside: Array) -> Model:
        height = self._geometry.height * float(np.exp(position))
        return Model(replace(self._geometry, height=height, inside=inside))

    def _prepare(self, position: float, share: float) -> tuple[Fit, Array]:
        """The fit without outliers, and a mask that holds all current above `share`."""
        model = self._at(position, self._geometry.inside)
        problem, geometry = replace(self._problem, model=model), model.geometry
        cleaned = settle(problem, self._method, Auto(), self._updates(), lambda stage: None)
        if self._is_masked:
            return cleaned, geometry.inside
        j = np.hypot(*ndimage.gaussian_filter(differentiate(model, cleaned.wide), (0, 1.5, 1.5)))
        # A broad current near the sensor has the field of a thin one further off.
        plateau = ndimage.distance_transform_edt(j > 0.45 * j.max(), sampling=geometry.pixel[::-1])
        if share < 0.2 and plateau.max() < abs(geometry.height):
            raise _UnfixedError("the currents show no plateau with a rim; give a `sample` (--mask)")
        islands, _ = ndimage.label(j > share * j.max())
        strong = np.isin(islands, islands[j > 2.5 * share * j.max()])
        distance = ndimage.distance_transform_edt(~strong, sampling=geometry.pixel[::-1])
        mask = ndimage.binary_fill_holes(
            distance <= max(2 * max(geometry.pixel), abs(geometry.height) / 2)
        )
        if np.mean(~mask) < _LEAST_OUTSIDE:
            raise _UnfixedError("no part of the map is free of current")
        return cleaned, mask

    def _score(self, cleaned: Fit, mask: Array, position: float) -> float:
        problem = replace(cleaned.problem, model=self._at(position, mask), start=None)
        self._progress(f"Trying a height of {problem.model.geometry.height:.3g} m")
        # One spectrum of the noise, so that all scores are alike.
        problem = replace(problem, surveyed=replace(problem.survey, noise=cleaned.survey.noise))
        return Fit.of(problem, self._method.solve(problem, Auto())).score

    def _descend(self, cleaned: Fit, mask: Array, start: float) -> float:
        """Stride downhill until the score rises, and interpolate."""
        places = [start, start + _STRIDE]
        scores = [self._score(cleaned, mask, place) for place in places]
        if scores[1] > scores[0]:
            places, scores = places[::-1], scores[::-1]
        while len(scores) < 3 or scores[-1] < scores[-2]:
            places.append(2 * places[-1] - places[-2])
            if abs(places[-1]) > _REACH + _STRIDE:
                raise _UnfixedError("the fit improves up to the end of the search, a factor of 5")
            scores.append(self._score(cleaned, mask, places[-1]))
        return _vertex(places[-3:], scores[-3:], cleaned.problem.noise.used)[0]

    def _refine(self, cleaned: Fit, mask: Array, position: float) -> tuple[float, float, float]:
        """The minimum near `position`, its standard error, and the least score."""
        step = _NUDGE
        for _ in range(8):
            places = [position - step, position, position + step]
            scores = [self._score(cleaned, mask, place) for place in places]
            if max(scores) - min(scores) < 10:  # lost in the scores' own scatter
                step *= 2
                if step > 2 * _LARGEST_ERROR:
                    break
            elif min(scores) < scores[1] - 2:
                position = places[int(np.argmin(scores))]
            else:
                return *_vertex(places, scores, cleaned.problem.noise.used), min(scores)
        raise _UnfixedError("heights far apart fit it equally well")


def _vertex(places: list[float], scores: list[float], used: Array) -> tuple[float, float]:
    """The minimum of the parabola through three scores, and where it has risen by one."""
    # It is GCV itself that is quadratic, and its logarithm only while the noise dominates.
    count = np.count_nonzero(used)
    rises = count * np.expm1((np.array(scores) - min(scores)) / count)
    curvature, slope, _ = np.polyfit(places, rises, 2)
    if not curvature > 0:
        raise _UnfixedError("all heights fit it equally well")
    return float(-slope / (2 * curvature)), float(curvature**-0.5)
