"""Data at scattered points, each at its own height."""

from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator
from scipy import sparse
from scipy.ndimage import distance_transform_edt
from scipy.spatial import ConvexHull

from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging.model._geometry import Geometry
from savart.imaging.model._scan import Cover, Scan
from savart.operators import LayeredBiotSavart


class Points(Scan):
    """The stack is [1, point], and holds those of the `points` that lie over the grid."""

    is_grid = False

    def __init__(self, geometry: Geometry, points: Array, origin: tuple[float, float]) -> None:
        self._geometry, self.points, size = geometry, points, np.array(geometry.shape[::-1])
        places = (points[:, :2] - origin) / geometry.pixel
        self._over = np.all(np.abs(places - (size - 1) / 2) <= size / 2 + 1e-6, axis=1)
        self._over &= np.isfinite(points[:, 2])
        self._places, self._sensors = places[self._over], points[self._over] - (*origin, 0)
        nearest = self._places.round().astype(int).T[::-1]
        self._pixels = np.ravel_multi_index(tuple(nearest), geometry.shape, mode="clip")
        self.shape = 1, len(self._places)

    @property
    def places(self) -> tuple[Array, Array]:
        return self._places[:, 0], self._places[:, 1]

    @cached_property
    def direction(self) -> Array:
        """Along which most steps from one point to the next run, forwards or backwards."""
        doubled = np.exp(2j * np.angle(np.diff(self._places, axis=0) @ (1, 1j)))
        angle = np.arctan2(np.median(doubled.imag), np.median(doubled.real)) / 2
        return np.array([np.cos(angle), np.sin(angle)])

    def take(self, given: Array) -> Array:
        return given[None, self._over]

    def restore(self, stack: Array, fill: Any) -> Array:
        values = np.full(self._over.size, fill)
        values[self._over] = stack[0]
        return values

    def operator(self) -> LinearOperator:
        geometry = self._geometry
        # The maps keep the grid's own pitch. Finer ones would show a low sensor the ripple of
        # the pixels' edges, which real currents do not have.
        return LayeredBiotSavart(
            geometry.widen(geometry.inside).shape,
            self._sensors + np.r_[np.multiply(geometry.margins[::-1], geometry.pixel), 0],
            pixel=geometry.pixel,
            thickness=geometry.thickness,
            edges="closed" if geometry.is_enclosed else "open",
            axis=geometry.axis,
            psf=geometry.psf,
            averaged=geometry.is_averaged,
        )

    def line_sums(self, lines: str) -> Apply:
        """The lines are those of the scan, at any angle, and end where it turns or flies back."""
        steps = np.diff(self._places, axis=0)
        sense = np.where(steps @ self.direction > 0, 1, -1)
        forwards = steps * sense[:, None]
        oddness = np.linalg.norm(forwards - np.median(forwards, axis=0), axis=1)
        turns = np.flatnonzero(np.diff(sense))
        starts = np.zeros(self.shape[1], bool)
        starts[turns + 1 + (oddness[turns + 1] > oddness[turns])] = True
        is_across = lines == "columns" and abs(self.direction[0]) > abs(self.direction[1])
        if not 0 < starts.sum() < starts.size / 4 or is_across:
            raise InputError(
                f"The points do not follow one another along {lines}, so line_offsets cannot tell "
                "the lines. Order them line by line, as they were scanned."
            )
        line = np.cumsum(starts)
        members = sparse.csr_array((np.ones(line.size), (np.arange(line.size), line)))
        return lambda values: (values.reshape(-1, line.size) @ members)[:, line].reshape(
            values.shape
        )

    def cover(self, used: Array, weights: Array | None) -> Cover:
        geometry, squared = (
            self._geometry,
            self.to_pixels(used if weights is None else weights**2)[0],
        )
        distance = distance_transform_edt(squared == 0, sampling=geometry.pixel[::-1])
        known = distance <= max(abs(geometry.height), 1.5 * max(geometry.pixel))
        y, x = np.indices(geometry.shape, sparse=True)
        outside = np.zeros(geometry.shape, bool)
        # Joggling lets points on one line pass.
        for a, b, offset in ConvexHull(self._places[used[0]], qhull_options="QJ").equations:
            outside |= a * x + b * y + offset > 0
        return Cover(known[None], squared, float(squared[known].mean()), outside & ~known)

    def to_pixels(self, values: Array) -> Array:
        shape = self._geometry.shape
        return np.bincount(self._pixels, values.ravel(), shape[0] * shape[1]).reshape(1, *shape)

    def from_pixels(self, maps: Array) -> Array:
        return maps.ravel()[None, self._pixels]

    def worst(self, residual: Array, used: Array) -> tuple[Array, Array]:
        """Any one point speaks for its pixel, but one with a large residual comes first."""
        size = np.abs(residual[0])
        # Gross outliers raise λ, and then good points at sharp edges misfit too: take them first.
        large = size > max(6 * np.nanmedian(size), size[used[0]].max() / 5)
        order = np.argsort(np.where(large, -size, np.isnan(size)), kind="stable")
        pixels, first = np.unique(self._pixels[order], return_index=True)
        picked = np.full((1, *self._geometry.shape), np.nan)
        picked.flat[pixels] = residual[0, order[first]]
        return picked, large[None]
