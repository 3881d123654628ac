"""Where scattered points lie on the grid of the currents."""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import ConvexHull

from savart._checks import check_shape
from savart._errors import InputError
from savart._types import Array
from savart.imaging._setup import _SMALLEST_SIDE, Setup, _check_origin

_MOST_PIXELS_PER_POINT = 1000


def choose_grid(
    places: Array, pixel: tuple[float, float], shape: Any, origin: Any
) -> tuple[tuple[int, int], tuple[float, float]]:
    """The shape and origin as given, or else those that span `places` (x, y)."""
    low, high = places.min(axis=0), places.max(axis=0)
    start = low if origin is None else np.array(_check_origin(origin))
    counts = np.floor((high - start) / pixel + 0.5) + 1
    spanning = int(counts[1]), int(counts[0])
    rows, columns = spanning if shape is None else check_shape(shape)
    if origin is None:
        if (rows, columns) != spanning:
            raise InputError(
                f"The points span a grid of shape {spanning}, not {(rows, columns)}. Give "
                "`origin`, the position of pixel [0, 0], to say where the grid and the mask lie."
            )
        start = (low + high - (counts - 1) * pixel) / 2
    if min(rows, columns) < _SMALLEST_SIDE or rows * columns > _MOST_PIXELS_PER_POINT * len(places):
        raise InputError(
            f"A grid of {rows} × {columns} pixels does not suit {len(places)} points: it needs "
            f"{_SMALLEST_SIDE} pixels each way, and at most {_MOST_PIXELS_PER_POINT} for each "
            "point. Check that points, pixel and origin are all in metres, and for stray points."
        )
    return (rows, columns), (float(start[0]), float(start[1]))


def within_grid(points: Array, setup: Setup, shape: tuple[int, int]) -> Array:
    """Which points lie over a pixel. Those without a position do not."""
    places = (points[:, :2] - setup.origin) / setup.pixel
    over = np.abs(places - (np.array(shape[::-1]) - 1) / 2) <= np.array(shape[::-1]) / 2 + 1e-6
    return over.all(axis=1) & np.isfinite(points[:, 2])


class Bins:
    """Sorts points, which must lie over the grid, into its pixels."""

    def __init__(self, points: Array, setup: Setup, shape: tuple[int, int]) -> None:
        self._setup, self._shape = setup, shape
        self.places = (points[:, :2] - setup.origin) / setup.pixel
        nearest = self.places.round().astype(int).T[::-1]
        self._pixels = np.ravel_multi_index(tuple(nearest), shape, mode="clip")

    def sums(self, values: Array) -> Array:
        """The map of the points' values, added up in each pixel."""
        return np.bincount(self._pixels, values, np.prod(self._shape)).reshape(self._shape)

    def pick(self, values: Array, rank: Array) -> Array:
        """The map of the value of highest `rank` in each pixel; NaN where there is none."""
        order = np.argsort(-rank, kind="stable")
        pixels, first = np.unique(self._pixels[order], return_index=True)
        picked = np.full(self._shape, np.nan)
        picked.flat[pixels] = values[order[first]]
        return picked

    def at_points(self, pixels: Array) -> Array:
        return pixels.ravel()[self._pixels]

    def covered(self, used: Array) -> Array:
        """The pixels within a height, or a pixel or two, of a point."""
        pixel = self._setup.pixel
        distance = distance_transform_edt(self.sums(used) == 0, sampling=pixel[::-1])
        return distance <= max(abs(self._setup.height), 1.5 * max(pixel))

    def hull(self, used: Array) -> Array:
        """The pixels inside the convex hull of the points."""
        y, x = np.ogrid[: self._shape[0], : self._shape[1]]
        inside = np.ones(self._shape, bool)
        # Joggling lets points on one line pass.
        for along_x, along_y, offset in ConvexHull(self.places[used], qhull_options="QJ").equations:
            inside &= along_x * x + along_y * y + offset <= 0
        return inside
