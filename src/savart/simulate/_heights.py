"""The field under a sensor of uneven height, from the fields in a few level planes."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike

from savart import _checks as checks
from savart._errors import InputError
from savart._types import Array

_E_FOLDS = 14  # by which the interpolation's error falls; e^-14 = 1e-6


def source_heights(height: ArrayLike, depth: float, shape: tuple[int, ...]) -> Array:
    """The sensor's height above a source at `depth`, for each pixel. It is negative below."""
    checks.check_positive("depth", depth, zero=True)
    heights = checks.real_array("height", height)
    if heights.ndim == 0:
        heights = np.full(shape, checks.check_height(heights))
    if heights.shape != shape:
        raise InputError(
            f"height has shape {heights.shape}; give one number, or one for each of the map's "
            f"{shape} pixels."
        )
    if not np.isfinite(heights).all() or heights.min() <= 0 <= heights.max():
        raise InputError("height must be finite, and on one side of the sample, at every pixel.")
    return heights + np.copysign(depth, heights)


def at_heights(level_field: Callable[[float], Array], heights: Array) -> Array:
    """Each pixel's field at its own height, from a function that gives the map at one height.

    The field is analytic in log |z| up to π/2 from the real axis, so an interpolation between
    Chebyshev nodes converges geometrically.
    """
    logs = np.log(np.abs(heights))
    half = np.ptp(logs) / 2
    if half < 1e-9:
        return level_field(float(heights.flat[0]))
    middle = logs.min() + half
    degree = int(np.ceil(_E_FOLDS / np.arcsinh(1 / half)))
    nodes = chebpts1(degree + 1)
    weights = chebvander((logs - middle) / half, degree) @ np.linalg.inv(chebvander(nodes, degree))
    levels = np.copysign(np.exp(middle + half * nodes), heights.flat[0])
    return np.asarray(sum(weights[..., i] * level_field(z) for i, z in enumerate(levels)))
