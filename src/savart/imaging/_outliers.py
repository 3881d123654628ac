"""Pixels that should not be believed: clipped ones, hot pixels, dust and junk."""

import numpy as np
from scipy import ndimage

from savart._types import Array

_NORMAL_MEDIAN = 0.6745  # of the absolute value
_RING_RADII = (2, 4, 8, 16)
_ISOLATION = 3.0
_LEAST_SHARE = 0.005  # of the field's range; a model's own errors reach this
_BLOCK = 8
_MOST_CANDIDATES = 200_000


def find_clipped(maps: Array) -> Array:
    """Pixels that pile up at the least or the greatest value of their map."""
    clipped = np.zeros(maps.shape, bool)
    for values, found in zip(maps, clipped, strict=True):
        for extreme in (np.fmin.reduce, np.fmax.reduce):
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


def find_outliers(residual: Array, predicted: Array, rejected: Array, clipped: Array) -> Array:
    """Outliers in a stack of weighted residuals, which are NaN where nothing was measured.

    A large residual alone does not condemn a pixel: a model that does not fit leaves large
    residuals too, in lines and patches, and these must stay in sight. `rejected` holds the
    outliers known so far.
    """
    found = np.zeros(residual.shape, bool)
    # Gaussian noise passes this less than once in a thousand maps.
    sigmas = np.sqrt(2 * np.log(residual.size)) + 1.2
    for index, misfit in enumerate(residual):
        sigma = robust_sigma(np.where(clipped[index], np.nan, misfit) if clipped.any() else misfit)
        large = np.abs(misfit) > max(sigmas * sigma, _LEAST_SHARE * np.ptp(predicted[index]))
        if not large.any():
            continue
        misfit = np.nan_to_num(misfit)
        junk = _noisy_regions(misfit, predicted[index], sigma)
        peaks = _isolated_peaks(misfit, predicted[index], large & ~junk, rejected[index] | junk)
        found[index] = _with_skirts(peaks, misfit, sigma) | junk
    return found & np.isfinite(residual)


def _isolated_peaks(misfit: Array, predicted: Array, large: Array, ignored: Array) -> Array:
    """Peaks far above a ring around them, and above what a discretised field can be off by."""
    rows, columns = (index[:_MOST_CANDIDATES] for index in np.nonzero(large))
    heights = misfit[rows, columns]
    bend = ndimage.maximum_filter(np.abs(ndimage.laplace(predicted, mode="nearest")), 3)
    undecided = np.flatnonzero(np.abs(heights) > 0.5 * bend[rows, columns])
    margin = _RING_RADII[-1]
    around = np.pad(np.where(ignored, 0, misfit), margin, mode="reflect")
    peaks = np.zeros(misfit.shape, bool)
    for radius in _RING_RADII:
        y, x = np.mgrid[-radius : radius + 1, -radius : radius + 1]
        on_ring = np.maximum(abs(x), abs(y)) == radius
        at = (
            rows[undecided, None] + margin + y[on_ring],
            columns[undecided, None] + margin + x[on_ring],
        )
        # A ridge crosses the ring twice; a second hot pixel only once.
        level = np.partition(around[at] / heights[undecided, None], -2, axis=1)[:, -2]
        isolated = level < 1 / _ISOLATION
        peaks[rows[undecided[isolated]], columns[undecided[isolated]]] = True
        undecided = undecided[~isolated]
    return peaks


def _with_skirts(peaks: Array, misfit: Array, sigma: float) -> Array:
    """Dust has soft edges: take in neighbours that err clearly, and the same way."""
    found = peaks.copy()
    for sign in (1, -1):
        seeds = peaks & (sign * misfit > 0)
        if seeds.any():
            found |= ndimage.binary_dilation(seeds, iterations=2, mask=sign * misfit > 3 * sigma)
    return found


def _noisy_regions(misfit: Array, predicted: Array, sigma: float) -> Array:
    """Blocks whose pixel-to-pixel scatter dwarfs the noise and rivals the signal."""
    if min(misfit.shape) < 4 * _BLOCK:
        return np.zeros(misfit.shape, bool)
    checker = np.diff(np.diff(misfit, axis=0), axis=1) / 2
    scatter = _block_medians(np.abs(checker), misfit.shape) / _NORMAL_MEDIAN
    noisy = scatter > 5 * max(sigma, np.median(scatter))
    noisy &= scatter > 0.03 * np.ptp(_block_medians(predicted, misfit.shape))
    # The rim of a noisy region is less noisy, but no more to be trusted.
    noisy = ndimage.binary_dilation(noisy, iterations=4, mask=scatter > 2.5 * np.median(scatter))
    noisy = ndimage.binary_dilation(noisy, np.ones((3, 3)))
    return noisy.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[: misfit.shape[0], : misfit.shape[1]]


def _block_medians(values: Array, shape: tuple[int, ...]) -> Array:
    rows, columns = (-(-size // _BLOCK) for size in shape)
    missing = [
        (0, count * _BLOCK - n) for count, n in zip((rows, columns), values.shape, strict=True)
    ]
    blocks = np.pad(values, missing, mode="reflect").reshape(rows, _BLOCK, columns, _BLOCK)
    return np.median(blocks.swapaxes(1, 2).reshape(rows, columns, -1), axis=2)
