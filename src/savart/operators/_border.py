"""The field of a map's border cells, continued outwards without end."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from savart._threads import workers
from savart._types import Array
from savart.operators._cell import CellResponse
from savart.operators._convolution import fast_size

# Stands for infinity, in pixels. The closed forms reach their limits to about its inverse.
_FAR = 1e13


class Border:
    """Four rows of half-infinite strips, each a 1-D convolution, and four quadrants."""

    def __init__(self, cell: CellResponse, shape: tuple[int, int], dtype: DTypeLike) -> None:
        ny, nx = self._shape = shape
        self._periods = fast_size(2 * ny - 1), fast_size(2 * nx - 1)
        # Offsets of the sensors from the near and the far side of what lies beyond each edge.
        x_spans, y_spans = _outward_spans(nx), _outward_spans(ny)

        def strips_along_x(low: tuple[float, int], high: tuple[float, int]) -> Array:
            sides = [cell.corners(*x, 0.5 - ny, 2 * ny) for x in (low, high)]
            return np.diff(sides[1] - sides[0], axis=0).T

        def strips_along_y(low: tuple[float, int], high: tuple[float, int]) -> Array:
            sides = [cell.corners(0.5 - nx, 2 * nx, *y) for y in (low, high)]
            return np.diff(sides[1] - sides[0], axis=1)

        self._spectra = [
            _spectra([strips_along_x(*span) for span in x_spans], self._periods[0], dtype),
            _spectra([strips_along_y(*span) for span in y_spans], self._periods[1], dtype),
        ]
        quadrants = [
            (cell.corners(*x1, *y1) - cell.corners(*x0, *y1))
            - (cell.corners(*x1, *y0) - cell.corners(*x0, *y0))
            for y0, y1 in y_spans
            for x0, x1 in x_spans
        ]
        self._quadrants = np.array(quadrants, dtype).reshape(4, -1)

    def add_forward(self, g: Array, field: Array) -> None:
        threads = workers(g.size)
        for lines, out, spectra, period in zip(
            (g.T, g), (field.T, field), self._spectra, self._periods, strict=True
        ):
            first, last = fft.rfft(lines[[0, -1]], period)
            mixed = spectra[0] * first
            mixed += spectra[1] * last
            out += fft.irfft(mixed, period, workers=threads)[:, : out.shape[1]]
        field += (g[[0, 0, -1, -1], [0, -1, 0, -1]] @ self._quadrants).reshape(self._shape)

    def add_adjoint(self, field: Array, g: Array) -> None:
        threads = workers(g.size)
        for lines, out, spectra, period in zip(
            (field.T, field), (g.T, g), self._spectra, self._periods, strict=True
        ):
            mixed = fft.rfft(lines, period, workers=threads)
            np.conjugate(mixed, out=mixed)
            for end in (0, -1):
                line = fft.irfft((spectra[end] * mixed).sum(axis=0).conj(), period)
                out[end] += line[: out.shape[1]]
        np.add.at(g, ([0, 0, -1, -1], [0, -1, 0, -1]), self._quadrants @ field.ravel())


def _outward_spans(count: int) -> list[tuple[tuple[float, int], tuple[float, int]]]:
    return [((0.5, count), (_FAR, 1)), ((-_FAR, 1), (0.5 - count, count))]


def _spectra(tables: list[Array], period: int, dtype: DTypeLike) -> Array:
    width = tables[0].shape[1]
    padded = np.zeros((2, len(tables[0]), period), dtype)
    padded[..., :width] = tables
    return fft.rfft(np.roll(padded, -(width // 2), axis=-1), workers=workers(padded.size))
