"""Smooth stand-ins for missing pixels, where a transform needs a complete map."""

from itertools import islice

import numpy as np
from scipy import ndimage

from savart._types import Array
from savart.solvers import Recurrence, Transform

_SMOOTHING_STEPS = 16
_NEGLIGIBLE = 1e-3  # A step that gains less than this share of what is left is the last.
_BLOCK = 4
_DEEP = 4  # in pixels; a shallower gap at the frame does no harm


def fill_gaps(maps: Array, known: Array, height: float) -> Array:
    """Interpolate over what is not `known`, for a sensor `height` pixels up.

    Narrow gaps get the values that add least to the wavenumbers that no such field holds.
    """
    if known.all():
        return maps
    u, v = Transform((maps.shape[1], maps.shape[2]), periodic=False).frequencies()
    squared = (u**2 + v[:, None] ** 2).astype(np.float32) * np.float32(max(height, 3) / 5) ** 2
    excess = np.square(np.square(squared))
    return minimise_in_gaps(interpolate_gaps(maps, known), known, excess / (1 + excess))


def interpolate_gaps(maps: Array, known: Array) -> Array:
    """Give each gap the mean of the nearest known pixels."""
    sums = np.where(known, maps, 0).astype(np.float32)
    scale = np.abs(sums).max() or 1.0
    return np.where(known, maps, _local_means(sums / scale, known.astype(np.float32)) * scale)


def minimise_in_gaps(filled: Array, known: Array, weights: Array) -> Array:
    """Change the gaps of `filled` in place, to minimise the weighted power of its cosine modes."""
    transform = Transform((filled.shape[1], filled.shape[2]), periodic=False)
    gaps = ~known
    modes = transform.forward(filled)
    weighted = modes * weights
    places = np.flatnonzero(gaps)
    left = float(np.vdot(modes, weighted))

    def apply(change: Array) -> Array:
        changes = np.zeros(filled.shape, np.float32)
        changes.flat[places] = change
        return transform.backward(transform.forward(changes) * weights).ravel()[places]

    descent = -transform.backward(weighted).ravel()[places]
    scale = np.abs(descent).max(initial=0) or 1.0
    before = 0.0
    run = Recurrence(apply, (descent / scale).astype(np.float32))
    for x in islice(run, _SMOOTHING_STEPS):
        gained = scale * float(descent @ x)
        if gained - before < _NEGLIGIBLE * (left - gained):
            break
        before = gained
    filled[gaps] += run.x * scale
    return filled


def has_gap_at_frame(known: Array, inside: Array) -> bool:
    """Whether current may cross the frame some pixels away from all that is known."""
    if known.all():
        return False
    seen = np.max(known, axis=0)
    for lines, free in ((seen, inside), (seen.T, inside.T)):
        for near, edge in ((lines[:_DEEP], free[0]), (lines[-_DEEP:], free[-1])):
            if (edge & ~ndimage.maximum_filter(near.any(axis=0), 2 * _DEEP - 1)).any():
                return True
    return False


def away_from_patches(known: Array, height: float) -> Array:
    """A smooth window that is zero on gaps too wide to fill well. `height` is in pixels."""
    sigma = float(np.clip(height, 3, 8))
    local = ndimage.uniform_filter(known.astype(np.float32), _BLOCK)
    usual = float(local[local > 0.01].mean()) if known.any() else 1.0
    # Scattered gaps cluster by chance, and a window riddled with holes passes for noise. So the
    # box grows until it would usually hold as many known pixels as a complete block.
    box = round(_BLOCK / np.sqrt(usual))
    patches = ndimage.uniform_filter(known.astype(np.float32), box) < 0.2 * usual
    if not patches.any():
        return np.ones(known.shape, np.float32)
    near = ndimage.maximum_filter(patches, 2 * round(2 * sigma + 2) + 1)
    return ndimage.gaussian_filter((~near).astype(np.float32), sigma, truncate=5)


def _local_means(sums: Array, weights: Array) -> Array:
    """Local means, at each place from the finest scale that has data."""
    sums, weights = _blurred(sums), _blurred(weights)
    mean = np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
    if weights.min() > 0.1 or max(sums.shape[1:]) <= 2:
        return mean
    coarse = (
        _local_means(sums[:, ::2, ::2], weights[:, ::2, ::2]).repeat(2, axis=1).repeat(2, axis=2)
    )
    coarse = _blurred(coarse[:, : sums.shape[1], : sums.shape[2]])
    return coarse + np.minimum(weights / 0.1, 1) * (mean - coarse)


def _blurred(maps: Array) -> Array:
    wide = np.pad(maps, [(0, 0), (1, 1), (1, 1)], "edge")
    for _ in range(2):
        wide = wide[:, 1:] + wide[:, :-1]
        wide = wide[..., 1:] + wide[..., :-1]
    return wide / 16
