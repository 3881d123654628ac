"""The current along a straight line through a map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from savart._checks import check_count
from savart._types import Array
from savart.imaging.model._region import Region


@dataclass(frozen=True, eq=False)
class Profile:
    """The current along a line. `Result.profile` makes one.

    Attributes
    ----------
    distance, x, y
        Each point's distance from the start, and its position, in metres.
    jx, jy, j
        The current there, interpolated linearly between the pixels.
    jx_error, jy_error, j_error
        One-sigma bands, or None if they were not asked for.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6)
    >>> result.profile((0, 16e-6), (31e-6, 16e-6)).j.shape
    (32,)
    """

    distance: Array
    x: Array
    y: Array
    jx: Array
    jy: Array
    j: Array
    jx_error: Array | None = None
    jy_error: Array | None = None
    j_error: Array | None = None


def sample_line(region: Region, maps: list[Array], p: Any, q: Any, count: int | None) -> Profile:
    """`maps` are jx, jy and |J|, and then their errors if there are any."""
    start, end = region.in_pixels(p), region.in_pixels(q)
    if count is None:
        count = max(2, round(float(np.hypot(*(end - start)))) + 1)
    check_count("count", count, least=2)
    places = np.linspace(start, end, count)
    x, y = (places * region.pixel + region.origin).T
    values = [map_coordinates(one, places.T[::-1], order=1, mode="nearest") for one in maps]
    return Profile(np.hypot(x - x[0], y - y[0]), x, y, *values)
