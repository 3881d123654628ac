"""Tells sharp sources, such as magnetic grains, from dust and hot pixels.

Both stand out from a smooth fit. But the field of a source in the sample has lost its short waves
on the way up, by e^(−kz), and a defect of the sensor has not.
"""

import numpy as np
from scipy import ndimage
from scipy.signal import convolve2d

from savart._types import Array
from savart.imaging.model._geometry import Geometry, spread

_REACH = 3  # pixels, of the filters
_POINT_LIKE = 3.0  # a point source's sharpness, at most, over that of one cell
_NEARLY_WHITE = 0.7
_PIXEL_EDGED = 0.025  # half the sharpness of a speck that ends from one pixel to the next
_BEND = np.array([[0, 1, 0], [1, -4, 1], [0, 1, 0]])
_BANDS = [
    taps / np.linalg.norm(taps)
    for taps in (
        convolve2d(_BEND, np.outer((1, 2, 1), (1, 2, 1))),
        convolve2d(_BEND, convolve2d(_BEND, _BEND)),
    )
]
MUCH = 0.2  # of a map's power


def find_sources(
    suspects: Array, data: Array, noise: float, geometry: Geometry, component: int
) -> Array:
    """The `suspects` in a complete map that lie in groups which a source could have made."""
    offsets = range(-3 * _REACH, 3 * _REACH + 1)
    cell = geometry.kernel.cells[component].table(offsets, offsets)
    middle, short = _band_powers(cell)[:, _REACH:-_REACH, _REACH:-_REACH].sum(axis=(1, 2))
    sharpest = min(_POINT_LIKE * short / middle, _NEARLY_WHITE)
    groups, _ = ndimage.label(spread(spread(suspects, True), True))
    sure, possible = np.zeros((2, *data.shape), bool)
    for label, box in enumerate(ndimage.find_objects(groups), start=1):
        around = tuple(slice(max(s.start - _REACH, 0), s.stop + _REACH) for s in box)
        group = groups[around] == label
        middle, short = _band_powers(data[around])[:, group].mean(axis=1)
        sharpness = (short - 1.5 * noise**2) / (middle or 1.0)
        if sharpness > sharpest or middle < 3 * noise**2:
            continue
        if sharpness < _PIXEL_EDGED:
            sure[around] |= group
        elif not _has_flat_top(data[around]):
            possible[around] |= group
    # Under a low sensor dust can look like a source, but it does not make up the map.
    if possible.any() and share_of_power(suspects & (sure | possible), data) > MUCH:
        sure |= possible
    return suspects & sure


def share_of_power(marked: Array, data: Array) -> float:
    """Of a map about its median; NaN does not count."""
    sample = data[np.isfinite(data)]
    power = (data - np.median(sample[:: sample.size // 20_000 | 1])) ** 2
    return float(np.nansum(power[marked]) / (np.nansum(power) or 1.0))


def _has_flat_top(patch: Array) -> bool:
    """Whether its peak is three pixels wide, which that of so sharp a source is not."""
    excess = patch - np.median(patch)
    excess *= np.sign(excess.flat[np.argmax(np.abs(excess))])
    return bool(ndimage.minimum_filter(excess, 3).max() > 0.6 * excess.max())


def _band_powers(values: Array) -> Array:
    """Maps of the power in waves of some five pixels, and of two; alike for white noise."""
    return np.array([ndimage.correlate(values, taps, mode="mirror") ** 2 for taps in _BANDS])
