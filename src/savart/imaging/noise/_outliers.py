"""Pixels that should not be believed: clipped ones, hot pixels, dust and junk."""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.signal import convolve2d

from savart._types import Array
from savart.imaging.model._model import Model
from savart.imaging.model._region import dilate
from savart.imaging.noise._gap_filling import fill_gaps
from savart.imaging.noise._noise_model import Measurement

_NORMAL_MEDIAN = 0.6745  # of the absolute value
_RING_RADII = (2, 4, 8)
_ISOLATION = 3.0
_LEAST_SHARE = 0.005  # of the field's range; a model's own errors reach this
_BLOCK = 8
_ROUGH = 0.5
_FEW, _SMALL = 0.002, 100_000  # a share of pixels that is worth no solve, unless the map is small
_MEDIAN_WIDTH = 11
_MOST_CANDIDATES = 200_000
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


def robust_sigma(residual: Array) -> float:
    sample = residual.ravel()[:: residual.size // 20_000 | 1]
    sample = np.abs(sample[np.isfinite(sample)])
    return float(np.median(sample)) / _NORMAL_MEDIAN if sample.size else 0.0


def twist(maps: Array) -> Array:
    """Second differences along x and y, which keep white noise's size and little of any field."""
    return np.diff(np.diff(maps, 2, axis=-1), 2, axis=-2) / 6


def scatter(maps: Array) -> float:
    """The white noise in the quiet parts of maps, from a sample of their rows."""
    starts = np.arange(0, maps.shape[-2] - 2, max(maps.size // 60_000, 1))
    return robust_sigma(twist(maps[..., starts[:, None] + np.arange(3), :]))


def find_outliers(
    residual: Array,
    predicted: Array,
    rejected: Array,
    clipped: Array,
    model: Model,
    skirt: float = 0.1,
) -> Array:
    """Outliers in a stack of weighted residuals, which are NaN where nothing was measured.

    A large residual alone does not condemn a pixel: a model that does not fit leaves large
    residuals too, and so does a real feature that λ smooths. These must stay in sight. `rejected`
    holds the outliers known so far. A speck ends where it falls to `skirt` times its peak.
    """
    found = np.zeros(residual.shape, bool)
    # Gaussian noise passes this less than once in a thousand maps.
    sigmas = np.sqrt(2 * np.log(residual.size)) + 1.2
    for index, (misfit, fitted) in enumerate(zip(residual, predicted, strict=True)):
        sigma = robust_sigma(np.where(clipped[index], np.nan, misfit) if clipped.any() else misfit)
        large = np.abs(misfit) > max(sigmas * sigma, _LEAST_SHARE * np.ptp(fitted))
        if not large.any():
            continue
        complete = np.where(known := np.isfinite(misfit), misfit, 0.0)
        sharp = _too_sharp(large, complete, fitted, known, model)
        if not sharp.any():
            continue
        junk = _noisy_regions(complete, fitted, sigma)
        peaks = _isolated(complete, sharp & ~junk, rejected[index] | junk)
        suspects = _whole_specks(peaks, complete, sigma, rejected[index], skirt) | junk
        if suspects.any():
            data = fitted + complete
            found[index] = suspects & ~find_sources(
                suspects, data, scatter(fitted + misfit), model, index
            )
    return found & np.isfinite(residual)


def looks_rough(measurement: Measurement) -> bool:
    """Whether some pixels differ from their neighbours by far more than the noise."""
    data, usable = measurement.reading, measurement.usable
    if min(data.shape[1:]) < 2 * _MEDIAN_WIDTH:
        return False
    rough = np.abs(twist(data if usable.all() else np.where(usable, data, np.nan)))
    return bool(np.any(rough > max(12 * robust_sigma(rough), 0.008 * np.ptp(data[usable]))))


def screen(measurement: Measurement, model: Model) -> Array:
    """Likely outliers before any fit, from a running median.

    A fit that is given a bright speck lowers λ until it can follow it, and then hides it. Under a
    low sensor real features are as sharp, so nothing is screened.
    """
    data, usable = measurement.reading, measurement.usable
    none = np.zeros_like(usable)
    if model.height_in_pixels < 1.5:
        return none
    known = data if usable.all() else np.where(usable, data, np.nan)
    smooth = fill_gaps(data, usable, model.height_in_pixels)
    for _ in range(2):  # along the rows, then the columns
        padded = np.pad(smooth, [(0, 0), (0, 0), (_MEDIAN_WIDTH // 2,) * 2], mode="reflect")
        windows = np.lib.stride_tricks.sliding_window_view(padded, _MEDIAN_WIDTH, axis=2)
        smooth = np.partition(windows, _MEDIAN_WIDTH // 2)[..., _MEDIAN_WIDTH // 2].mT
    weights = measurement.weights(usable)
    residual = (known - smooth) * (1 if weights is None else weights)
    return find_outliers(residual, smooth, none, measurement.clipped, model, skirt=0.85)


def differ_much(outliers: Array, rejected: Array, residual: Array) -> bool:
    """Whether a fit without `outliers` would differ enough from one without `rejected`."""
    taken_back = np.count_nonzero(rejected & ~outliers)
    few = max(0.1 * np.sum(rejected), _FEW * (rejected.size - _SMALL))
    if not rejected.any() or taken_back > few:
        return bool((outliers ^ rejected).any())
    fitted = residual[~rejected]
    return bool(np.sum(residual[outliers ^ rejected] ** 2) > 0.02 * np.nansum(fitted**2))


def _too_sharp(large: Array, misfit: Array, fitted: Array, known: Array, model: Model) -> Array:
    """The `large` misfits that are sharper than a field, and beyond a discretised field's error."""
    height, (rows, columns) = model.height_in_pixels, np.nonzero(large)
    sample = np.unravel_index(np.flatnonzero(known)[:: known.size // 20_000 | 1], known.shape)
    noise = robust_sigma(_bend(misfit, *sample))
    # The sharpest field, a dipole's, bends by 12/height² of its size.
    natural = np.clip(20 / height**2, 0.15, 0.9) * np.abs(misfit[rows, columns])
    is_sharp = _bend(misfit, rows, columns) > natural + 2.5 * noise
    rows, columns = rows[is_sharp], columns[is_sharp]
    around = _around(misfit.shape, rows, columns, 1)
    error = 0.5 * _bend(fitted, *around).max(axis=0)
    if model.region.is_masked and height < 1:  # a low sensor sees that the true rim is no staircase
        inside = model.region.inside[around]
        error[inside.any(axis=0) & ~inside.all(axis=0)] /= height**2
    if model.region.edges == "open":  # a corner pixel stands for a quadrant, and fits less well
        (ny, nx), near = misfit.shape, 4
        is_corner = (np.minimum(rows, ny - 1 - rows) < near) & (
            np.minimum(columns, nx - 1 - columns) < near
        )
        error[is_corner] = np.maximum(error[is_corner], 0.05 * np.ptp(fitted))
    sharp = np.zeros_like(large)
    sharp[rows, columns] = np.abs(misfit[rows, columns]) > error
    return sharp


def _at(values: Array, rows: Array, columns: Array) -> Array:
    return values[rows.clip(0, values.shape[0] - 1), columns.clip(0, values.shape[1] - 1)]


def _bend(values: Array, rows: Array, columns: Array) -> Array:
    """The size of the Laplacian at these pixels."""
    steps = ((0, 1), (0, -1), (1, 0), (-1, 0))
    neighbours = sum(_at(values, rows + j, columns + i) for j, i in steps)
    return np.abs(neighbours - 4 * _at(values, rows, columns))


def _isolated(misfit: Array, suspects: Array, ignored: Array) -> Array:
    """The suspects that stand far above a ring around them."""
    rows, columns = (index[:_MOST_CANDIDATES] for index in np.nonzero(suspects))
    margin = _RING_RADII[-1]
    around = np.pad(misfit * ~ignored, margin, mode="reflect")
    peaks = np.zeros(misfit.shape, bool)
    for radius in _RING_RADII:
        y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        on_ring = np.maximum(abs(x), abs(y)) == radius
        ring = around[rows[:, None] + margin + y[on_ring], columns[:, None] + margin + x[on_ring]]
        # A ridge crosses the ring twice; a second hot pixel only once.
        level = np.partition(ring / misfit[rows, columns, None], -2, axis=1)[:, -2]
        isolated = level < 1 / _ISOLATION
        peaks[rows[isolated], columns[isolated]] = True
        rows, columns = rows[~isolated], columns[~isolated]
    return peaks


def _whole_specks(
    peaks: Array, misfit: Array, sigma: float, rejected: Array, skirt: float
) -> Array:
    """Dust is sharp only at its rim: add the neighbours that err nearly as much, the same way."""
    found, least = peaks.copy(), np.full(misfit.shape, 3 * sigma)
    rows, columns = np.nonzero(peaks)
    heights = skirt * np.abs(misfit[rows, columns])
    np.maximum.at(least, _around(misfit.shape, rows, columns, 4), heights)
    for errs in (misfit > least, misfit < -least):
        if not (seeds := peaks & errs).any():
            continue
        speck = seeds
        for _ in range(4):
            speck = dilate(speck) & errs
        # The fit has followed a speck that it was given, and hides its middle. So leave out more
        # than is sure; the next fit shows the speck whole, and takes back the rest.
        rows, columns = np.nonzero(seeds & ~rejected)
        crowded = np.sum((speck & ~rejected)[_around(misfit.shape, rows, columns, 1)], axis=0) > 2
        found |= speck
        found[_around(misfit.shape, rows[crowded], columns[crowded], 3)] = True
    return found


def _around(shape: tuple[int, ...], rows: Array, columns: Array, reach: int) -> tuple[Array, Array]:
    """Indices [neighbour, pixel] of the squares around these pixels."""
    down, along = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1, 1)
    return (rows + down).clip(0, shape[0] - 1), (columns + along).clip(0, shape[1] - 1)


def _noisy_regions(misfit: Array, predicted: Array, sigma: float) -> Array:
    """Blocks whose pixel-to-pixel scatter dwarfs the noise and rivals the signal."""
    if min(misfit.shape) < 4 * _BLOCK:
        return np.zeros(misfit.shape, bool)
    checker = np.diff(np.diff(misfit, axis=0), axis=1) / 2
    local = _block_medians(np.abs(checker), misfit.shape) / _NORMAL_MEDIAN
    noisy = local > 5 * max(sigma, np.median(local))
    if not noisy.any():
        return np.zeros(misfit.shape, bool)
    # Noise is as rough in higher differences, and the misfit of a sharp feature is not.
    rougher = np.diff(np.diff(checker, 2, axis=0), 2, axis=1) / 10
    noisy &= _block_medians(np.abs(rougher), misfit.shape) / _NORMAL_MEDIAN > _ROUGH * local
    noisy &= local > 0.03 * np.ptp(_block_medians(predicted, misfit.shape))
    # The rim of a noisy region is less noisy, but no more to be trusted.
    noisy = ndimage.binary_dilation(noisy, iterations=4, mask=local > 2.5 * np.median(local))
    noisy = ndimage.binary_dilation(noisy, np.ones((3, 3)))
    return noisy.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: misfit.shape[0], : misfit.shape[1]]


def _block_medians(values: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = (-(-size // _BLOCK) for size in shape)
    missing = [
        (0, count * _BLOCK - n) for count, n in zip((rows, columns), values.shape, strict=True)
    ]
    blocks = np.pad(values, missing, mode="reflect").reshape(rows, _BLOCK, columns, _BLOCK)
    # Sorting in single precision is several times quicker than np.median.
    ranked = np.sort(blocks.swapaxes(1, 2).astype(np.float32, order="C").reshape(rows, columns, -1))
    return ranked[..., _BLOCK**2 // 2].astype(float)


def find_sources(suspects: Array, data: Array, noise: float, model: Model, component: int) -> Array:
    """The `suspects` in a complete map that lie in groups which a source could have made."""
    offsets = range(-3 * _REACH, 3 * _REACH + 1)
    currents: Any = model.sources[0]
    cell = currents.kernel(model.sensor).cells[component].table(offsets, offsets)
    middle, short = _band_powers(cell)[:, _REACH:-_REACH, _REACH:-_REACH].sum(axis=(1, 2))
    sharpest = min(_POINT_LIKE * short / middle, _NEARLY_WHITE)
    groups, _ = ndimage.label(dilate(dilate(suspects, diagonals=True), diagonals=True))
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
