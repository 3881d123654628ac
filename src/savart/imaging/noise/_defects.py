"""Data that no source could have made: hot pixels, dust, clipping, and the filler of a scan."""

from typing import Any

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.imaging.model._region import dilate
from savart.imaging.noise._bands import MOST_ROUNDS, WIDEST, Bands, robust_sigma, taper
from savart.imaging.noise._statistics import MEDIAN_SQUARE, chance

_SHARPER = 1.8  # times the short waves of one cell; a true point within it makes up to 1.7 times
_CORNERS = np.ix_([0, -1], [0, -1])


def heavy_tails(bands: Bands, weights: Array, counted: Array) -> tuple[Array, Array]:
    """Each pixel's weight, from 1 down to 0, and whether it was ever in doubt.

    A pixel loses weight if it lies further from what its neighbours predict than noise and a point
    source could put it. `weights` are the user's. The `counted` pixels show the level of the noise.
    It leaves `bands` fitted with the new weights.
    """
    tails = np.ones(weights.shape, np.float32)
    doubted = np.zeros(weights.shape, bool)
    limit = chance(int(bands.known.sum()))

    def judge(name: str, waves: Array) -> tuple[Array, float]:
        """The weights by the `waves` in the band of this name, and the noise in that band."""
        waves = waves * weights
        gain = float(np.mean(getattr(bands.gains, name) ** 2)) ** 0.5
        sigma = max(robust_sigma(waves[counted]), bands.least_noise * gain)
        leak = np.float32(_SHARPER**2 * bands.leak(name)[0]) * bands.octave_power * weights**2
        suspects = np.nonzero(waves**2 > (limit * sigma) ** 2 + leak)
        found = np.ones(waves.shape, np.float32)
        if suspects[0].size:
            # A noisy area is left to the noise map, and a ridge shows a model that does not fit.
            nearby = _local_median(np.where(bands.known, waves**2, np.nan), suspects, WIDEST + 2)
            variance = np.maximum(nearby / MEDIAN_SQUARE, sigma**2)
            tolerance = np.sqrt(limit**2 * variance + leak[suspects])
            tolerance = np.maximum(tolerance, 3 * _ridge_height(waves, suspects))
            found[suspects] = taper(np.abs(waves[suspects]) / tolerance)
        return found, sigma / gain

    for count in range(MOST_ROUNDS):
        fitted = np.minimum(weights, 1) ** 2 * tails
        bands.fit(fitted)
        # The field follows a pixel as far as its weight allows. Scale that out of the misfit.
        misfit = bands.misfit * (1 - (1 - fitted) * bands.leverage)
        revised, sigma = judge("short", misfit)
        if count < 2:
            # The field follows a speck too, so at first only its sharp corners show. Leave out
            # all that stands out around them. The next rounds take back what is not needed.
            sharp, _ = judge("finest", bands.band(bands.gains.finest))
            # The field can follow a pixel in a corner of the frame entirely, so test its twist.
            twist = np.diff(np.diff(bands.filled, axis=0), axis=1)[_CORNERS] / 2
            sharp[_CORNERS] *= np.abs(twist) * weights[_CORNERS] < limit * sigma
            if (fresh := (np.minimum(revised, sharp) < 1) & (tails == 1)).any():
                near = np.nonzero(ndimage.maximum_filter(fresh, 2 * WIDEST - 1) & bands.known)
                level = _local_median(np.where(bands.known, bands.values, np.nan), near, WIDEST - 1)
                revised[near] = np.abs(bands.values[near] - level) * weights[near] <= limit * sigma
                bands.start_from(bands.known & (revised > 0))
                tails = revised
                doubted |= tails == 0
                continue
        if np.abs(revised - tails).sum() < 1e-4 * tails.size:
            return revised, doubted
        tails = revised
    return tails, doubted


def scatter(maps: Array) -> float:
    """The white noise in the quiet parts of maps, from second differences along both axes."""
    differences = np.diff(np.diff(maps, 2, axis=-1), 2, axis=-2) / 6
    return robust_sigma(differences[np.isfinite(differences) & (differences != 0)])


def _around(values: Array, places: tuple[Array, ...], offsets: Array, beyond: Any) -> Array:
    """The values at these offsets (down, along) from each place. `beyond` is a mode of np.pad."""
    reach = int(np.abs(offsets).max())
    rows, columns = (np.add.outer(p + reach, step) for p, step in zip(places, offsets, strict=True))
    return np.pad(values, reach, beyond)[rows, columns]


def _local_median(values: Array, places: tuple[Array, ...], reach: int) -> Array:
    """Over the square around each place, without NaN."""
    offsets = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    ranked = np.sort(_around(values, places, offsets, "reflect"))
    middle = np.count_nonzero(np.isfinite(ranked), axis=1) // 2
    return ranked[np.arange(len(ranked)), middle]


def _ridge_height(waves: Array, places: tuple[Array, ...]) -> Array:
    """The greatest median along any line through each place, in the sense of its own value."""
    angles = np.pi / 8 * np.arange(8)[:, None]
    directions = np.array([np.sin(angles), np.cos(angles)])
    steps = directions / np.abs(directions).max(axis=0) * np.arange(-WIDEST, WIDEST + 1)
    lines = _around(waves, places, np.round(steps).astype(int), "constant")
    return np.median(lines * np.sign(waves[places])[:, None, None], axis=2).max(axis=1)


def find_clipped(maps: Array) -> Array:
    """Pixels that pile up at the least or the greatest value of their map."""
    clipped = np.zeros(maps.shape, bool)
    for values, found in zip(maps, clipped, strict=True):
        for extreme in (np.fmin.reduce, np.fmax.reduce) if values.size else ():
            at_limit = values == extreme(values, axis=None)
            count = np.count_nonzero(at_limit)
            if count < 10 or np.isnan(rest := values[~at_limit]).all():
                continue
            # Coarse digitisation and symmetry also repeat values, but the next ones as often.
            if count > 5 * np.count_nonzero(rest == extreme(rest)):
                found |= at_limit
    return clipped


def find_filler(values: Array) -> Array:
    """The area of one constant value that fills a whole side of an otherwise noisy map."""
    filler = np.zeros(values.shape, bool)
    for side in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        if np.all(values[side] == values[side][0]):
            areas, _ = ndimage.label(values == values[side][0])
            area = areas == areas[side][0]
            beside = values[dilate(area) & ~area]
            # A field without noise, or a coarsely digitised one, has few values next to it.
            if np.unique(beside[np.isfinite(beside)]).size > 3:
                filler |= area
    return filler
