"""Smooth stand-ins for missing pixels, where a transform needs a complete map."""

import numpy as np
from scipy.ndimage import correlate1d

from savart._types import Array


def fill_gaps(maps: Array, known: Array) -> Array:
    """Interpolate over what is not `known`, at each place from the finest scale that has data."""
    if known.all():
        return maps
    return np.where(known, maps, _spread(np.where(known, maps, 0.0), known.astype(float)))


def _spread(sums: Array, weights: Array) -> Array:
    sums, weights = _blurred(sums), _blurred(weights)
    mean = np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0)
    if weights.min() > 0.1 or max(sums.shape[1:]) <= 2:
        return mean
    coarse = _spread(sums[:, ::2, ::2], weights[:, ::2, ::2]).repeat(2, axis=1).repeat(2, axis=2)
    coarse = _blurred(coarse[:, : sums.shape[1], : sums.shape[2]])
    return coarse + np.minimum(weights / 0.1, 1) * (mean - coarse)


def _blurred(maps: Array) -> Array:
    return correlate1d(correlate1d(maps, [0.25, 0.5, 0.25], axis=1), [0.25, 0.5, 0.25], axis=2)
