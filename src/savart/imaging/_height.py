"""The sensor's height, from the data.

Too low a height smears current beyond the sample's rim, and too great a one puts reversed current
there (Feldmann's section 3.5). So the true height is that at which the map is fitted best with no
current outside. Without a mask, the outside is where a first reconstruction finds little current.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging._cleaning import Cleaned, Progress, fit_cleanly
from savart.imaging._currents import Differentiator
from savart.imaging._fitter import Fitter
from savart.imaging._geometry import Geometry
from savart.imaging._setup import Setup
from savart.imaging._survey import survey
from savart.imaging._symbols import Symbols

_REACH = np.log(5.0)  # of the search, each way from the guess
_STRIDE = np.log(1.4)
_NUDGE = 0.06
_LARGEST_ERROR = 0.2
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
    setup: Setup, reading: Array, usable: Array, clipped: Array, progress: Progress
) -> Height:
    search = _Search(setup, reading, usable, clipped, progress)
    try:
        position, error = search.run()
    except _UnfixedError as reason:
        return Height(
            setup.height,
            np.inf,
            f"The data cannot fix the height: {reason}. The currents are for the first guess, "
            f"{setup.height:g} m.",
        )
    height = setup.height * float(np.exp(position))
    return Height(height, abs(height) * error)


class _Search:
    """Positions are logarithms of the height over the guess."""

    def __init__(
        self, setup: Setup, reading: Array, usable: Array, clipped: Array, progress: Progress
    ) -> None:
        self._setup = replace(setup, lam="auto", penalty="smooth", jc=None, derivative_width=None)
        self._maps, self._progress = (reading, usable, clipped), progress
        self._shape = reading.shape[1], reading.shape[2]
        self._is_masked = np.mean(~setup.inside(self._shape)) >= _LEAST_OUTSIDE

    def run(self) -> tuple[float, float]:
        # Start low, where the inversion is tame.
        position = -np.log(2.0)
        cleaned, mask = self._prepare(position, share=0.25)
        position = self._descend(cleaned, mask, position)
        cleaned, mask = self._prepare(position, share=0.1)
        position, error, best = self._refine(cleaned, mask, position)
        if (
            not self._is_masked
            and best > _score(cleaned.used, cleaned.fit.dof, cleaned.fit.solution.residual) + 50
        ):
            raise _UnfixedError("current flows all over the map; give a `sample` mask")
        # A mask is good to about a pixel, which may count for more than the noise.
        shifted = self._refine(cleaned, ndimage.binary_dilation(mask), position)[0]
        error = float(
            np.hypot(error * _noise_gain(self._at(position), cleaned), shifted - position)
        )
        if error > _LARGEST_ERROR:
            raise _UnfixedError(f"it is uncertain by {error:.0%}")
        return position, error

    def _at(self, position: float) -> Setup:
        return self._setup.at_height(self._setup.height * float(np.exp(position)))

    def _prepare(self, position: float, share: float) -> tuple[Cleaned, Array]:
        """The map without its outliers, and a mask that holds all current above `share`."""
        setup = self._at(position)
        cleaned = fit_cleanly(
            Fitter(setup, Geometry(setup, self._shape)), *self._maps, lambda stage: None
        )
        if self._is_masked:
            return cleaned, setup.sample
        j = np.hypot(
            *ndimage.gaussian_filter(
                Differentiator(setup, self._shape)(cleaned.fit.g), (0, 1.5, 1.5)
            )
        )
        # A broad current near the sensor has the field of a thin one further off.
        plateau = ndimage.distance_transform_edt(j > 0.45 * j.max(), sampling=setup.pixel[::-1])
        if share < 0.2 and plateau.max() < abs(setup.height):
            raise _UnfixedError("the currents show no plateau with a rim; give a `sample` mask")
        islands, _ = ndimage.label(j > share * j.max())
        strong = np.isin(islands, islands[j > 2.5 * share * j.max()])
        distance = ndimage.distance_transform_edt(~strong, sampling=setup.pixel[::-1])
        mask = ndimage.binary_fill_holes(
            distance <= max(2 * max(setup.pixel), abs(setup.height) / 2)
        )
        if np.mean(~mask) < _LEAST_OUTSIDE:
            raise _UnfixedError("no part of the map is free of current")
        return cleaned, mask

    def _score(self, cleaned: Cleaned, mask: Array, position: float) -> float:
        setup = replace(self._at(position), sample=mask)
        self._progress(f"Trying a height of {setup.height:.3g} m")
        seen = survey(cleaned.data, setup, cleaned.used)
        seen = replace(seen, noise=cleaned.survey.noise)  # so that all scores are alike
        fit = Fitter(setup, Geometry(setup, self._shape)).fit(cleaned.data, cleaned.used, seen)
        return _score(cleaned.used, fit.dof, fit.solution.residual)

    def _descend(self, cleaned: Cleaned, mask: Array, start: float) -> float:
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
        return _vertex(places[-3:], scores[-3:], cleaned.used)[0]

    def _refine(self, cleaned: Cleaned, mask: Array, position: float) -> tuple[float, float, float]:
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
                return *_vertex(places, scores, cleaned.used), min(scores)
        raise _UnfixedError("heights far apart fit it equally well")


def _score(used: Array, dof: float, residual: float) -> float:
    """m log GCV, whose differences are those of χ²."""
    count = np.count_nonzero(used)
    return float(2 * count * np.log((residual + 1e-300) / max(count - dof, 1.0)))


def _vertex(places: list[float], scores: list[float], used: Array) -> tuple[float, float]:
    """The minimum of the parabola through three scores, and where it has risen by one."""
    # It is GCV itself that is quadratic, and its logarithm only while the noise dominates.
    count = np.count_nonzero(used)
    rises = count * np.expm1((np.array(scores) - min(scores)) / count)
    curvature, slope, _ = np.polyfit(places, rises, 2)
    if not curvature > 0:
        raise _UnfixedError("all heights fit it equally well")
    return float(-slope / (2 * curvature)), float(curvature**-0.5)


def _noise_gain(setup: Setup, cleaned: Cleaned) -> float:
    """How much more than white noise the map's noise disturbs the modes that the fit keeps."""
    if cleaned.survey.noise.is_white:
        return 1.0
    white = Symbols(setup, cleaned.fit.g.shape).dof(cleaned.used, cleaned.fit.solution.lam)
    return float(np.sqrt(max(cleaned.fit.dof / white, 1.0)))
