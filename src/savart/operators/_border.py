"""The field of a map's border cells, continued outwards without end."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from savart._types import Array
from savart.operators._cell import CellResponse
from savart.operators._convolution import fast_size
from savart.operators._kernels import FAR
from savart.operators._low_rank import column_space

# The sensors' offsets, as (first, count), from the near and the far side of what lies outside.
Span = tuple[tuple[float, int], tuple[float, int]]


class Border:
    """Four rows of half-infinite strips, each a 1-D convolution, and four quadrants."""

    def __init__(self, cell: CellResponse, shape: tuple[int, int], dtype: DTypeLike) -> None:
        ny, nx = self._shape = shape
        x_spans, y_spans = _outward_spans(nx), _outward_spans(ny)

        def strips_along_x(span: Span) -> Array:
            sides = [cell.corners(*x, 0.5 - ny, 2 * ny) for x in span]
            return np.diff(sides[1] - sides[0], axis=0).T

        def strips_along_y(span: Span) -> Array:
            sides = [cell.corners(0.5 - nx, 2 * nx, *y) for y in span]
            return np.diff(sides[1] - sides[0], axis=1)

        def quadrant(x: Span, y: Span) -> Array:
            (x0, x1), (y0, y1) = x, y
            upper = cell.corners(*x1, *y1) - cell.corners(*x0, *y1)
            return upper - (cell.corners(*x1, *y0) - cell.corners(*x0, *y0))

        def both(make: Callable[[Span], Array], spans: list[Span], axis: int) -> list[Array]:
            first = make(spans[0])
            return [first, np.flip(first, axis) if cell.is_even else make(spans[1])]

        self._strips = [
            _Strips(both(strips_along_x, x_spans, 0), dtype),
            _Strips(both(strips_along_y, y_spans, 0), dtype),
        ]
        quadrants = both(lambda y: np.array(both(partial(quadrant, y=y), x_spans, 1)), y_spans, 1)
        self._quadrants = np.array(quadrants, dtype).reshape(4, -1)

    def add_forward(self, g: Array, field: Array) -> None:
        sides, ends = self._strips
        field += np.hstack([sides.forward(g.T[[0, -1]]).T, ends.profiles]) @ np.vstack(
            [sides.profiles.T, ends.forward(g[[0, -1]])]
        )
        field += (g[[0, 0, -1, -1], [0, -1, 0, -1]] @ self._quadrants).reshape(self._shape)

    def add_adjoint(self, field: Array, g: Array) -> None:
        for strips, lines, out in zip(self._strips, (field.T, field), (g.T, g), strict=True):
            first, last = strips.adjoint(strips.profiles.T @ lines)
            out[0] += first
            out[-1] += last
        np.add.at(g, ([0, 0, -1, -1], [0, -1, 0, -1]), self._quadrants @ field.ravel())


class _Strips:
    """The strips beyond two opposite edges.

    Their field changes smoothly with the distance from the edge, so a few `profiles` span it to
    rounding, and each needs but one 1-D convolution along the edge.
    """

    def __init__(self, tables: list[Array], dtype: DTypeLike) -> None:
        """`tables` are indexed [distance from the first edge, offset along it]."""
        width = tables[0].shape[1]
        self._length, self._period = (width + 1) // 2, fast_size(width)
        profiles = column_space(np.hstack(tables), np.finfo(dtype).eps)
        padded = np.zeros((2, profiles.shape[1], self._period), dtype)
        padded[..., :width] = [profiles.T @ table for table in tables]
        self._spectra = fft.rfft(np.roll(padded, -(width // 2), axis=-1))
        self.profiles = profiles.astype(dtype)

    def forward(self, lines: Array) -> Array:
        mixed = np.sum(self._spectra * fft.rfft(lines, self._period)[:, None], axis=0)
        return fft.irfft(mixed, self._period)[:, : self._length]

    def adjoint(self, shares: Array) -> Array:
        mixed = np.sum(self._spectra.conj() * fft.rfft(shares, self._period), axis=1)
        return fft.irfft(mixed, self._period)[:, : self._length]


def _outward_spans(count: int) -> list[Span]:
    return [((0.5, count), (FAR, 1)), ((-FAR, 1), (0.5 - count, count))]
