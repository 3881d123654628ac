"""What a sensor reads from one cell of a regular grid, in real space and in Fourier space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import ArrayLike
from scipy.signal import fftconvolve

from savart._axes import check_axes
from savart._checks import check_height, check_pixel, check_thickness
from savart._types import Array
from savart.operators._blur import Blur, Response
from savart.operators._interpolation import lagrange_weights
from savart.operators._kernels import FAR, corner_field, mean_in_plane, mean_transfer, transfer
from savart.operators._low_rank import column_space

_PRODUCT_PRECISION = 3e-7
_LOWEST = 0.05  # pixels
_MEAN_REACH = 200  # pixels; beyond, the mean over a pixel is the value at its centre
_NEGLIGIBLE_DECAY = 23.0  # e^-23 = 1e-10


@dataclass(frozen=True, eq=False)
class CellResponse:
    """One sensing axis, at one height, over cells of one size and thickness."""

    pixel: tuple[float, float]
    height: float
    thickness: float
    axis: Array
    blur: Blur | None = None
    averaged: bool = False

    @cached_property
    def is_even(self) -> bool:
        """Whether the response is unchanged by mirroring in x and in y."""
        if self.axis[:2].any():
            return False
        weights = np.ones((1, 1)) if self.blur is None else self.blur.weights
        return np.allclose(weights, weights[::-1]) and np.allclose(weights, weights[:, ::-1])

    def corners(self, x: float, columns: int, y: float, rows: int) -> Array:
        """The corner field on a lattice of offsets, one pixel apart, from (x, y) in pixels."""
        if self.blur is None:
            xs, ys = x + np.arange(columns), y + np.arange(rows)
            if self.is_even and x % 1 == y % 1 == 0.5 and min(rows, columns) > 1:
                return self._by_symmetry(xs, ys)
            return self._sharp_corners(xs, ys)
        weights, (sx, sy) = self.blur.weights, self.blur.steps
        field = np.zeros((rows, columns))
        # Each phase of the finer lattice is an ordinary convolution on the pixel lattice.
        for j, i in np.ndindex(min(sy, weights.shape[0]), min(sx, weights.shape[1])):
            phase = weights[j::sy, i::sx]
            if not phase.any():
                continue
            xs = x + np.arange(1 - phase.shape[1], columns) - (i - weights.shape[1] // 2) / sx
            ys = y + np.arange(1 - phase.shape[0], rows) - (j - weights.shape[0] // 2) / sy
            field += fftconvolve(self._sharp_corners(xs, ys), phase, mode="valid")
        return field

    def table(self, columns: range, rows: range) -> Array:
        """The field of one cell at whole-pixel offsets from its centre."""
        if self.is_even and (columns.start < 0 or rows.start < 0):
            x, y = np.abs(columns), np.abs(rows)
            return self.table(range(x.max() + 1), range(y.max() + 1))[y][:, x]
        corners = self.corners(
            columns.start - 0.5, len(columns) + 1, rows.start - 0.5, len(rows) + 1
        )
        return np.diff(np.diff(corners, axis=0), axis=1)

    def corner_factors(self, rows: int, columns: int) -> tuple[Array, Array]:
        """U and V with UᵀV = the corner field, on a centred lattice with infinity at each end."""
        x, y = ([(-FAR, 1), ((1 - size) / 2, size), (FAR, 1)] for size in (columns, rows))
        if self.is_even:  # the corner field is then odd in x and in y
            x, y = ([(0.5, size // 2), (FAR, 1)] for size in (columns, rows))
        table = np.block([[self.corners(*across, *down) for across in x] for down in y])
        left = column_space(table, _PRODUCT_PRECISION).T
        down, along = (
            np.hstack([-m[:, ::-1], m]) if self.is_even else m for m in (left, left @ table)
        )
        return down, along

    def spectrum(self, u: Array, v: Array) -> Array:
        """The transform of the endless table, on the grid of `u` and `v` in radians per pixel.

        Sampling at pixel centres folds higher frequencies into the band. Their sum is smooth
        there, so it is computed on a few Chebyshev nodes and interpolated.
        """
        if abs(self.height) < _LOWEST * min(self.pixel):
            return np.sum([share * cell.spectrum(u, v) for share, cell in self._higher_cells], 0)
        spectrum = self._continuous_spectrum(u, v)
        if self._folded is not None:
            rows, columns = self._folded.shape
            along_y, along_x = chebvander(v / np.pi, rows - 1), chebvander(u / np.pi, columns - 1)
            spectrum += along_y @ self._folded @ along_x.T
        if np.isfinite(self.thickness):  # a constant g has no field, exactly
            spectrum[np.ix_(v == 0, u == 0)] = 0
        return spectrum

    @cached_property
    def _higher_cells(self) -> list[tuple[float, "CellResponse"]]:
        """Too many bands fold in this low, but the field at pixel centres is smooth in height."""
        heights = np.copysign(min(self.pixel), self.height) * _LOWEST * np.linspace(1.01, 2.5, 6)
        shares = lagrange_weights(heights, np.array([self.height]))[0]
        return [(s, replace(self, height=h)) for s, h in zip(shares, heights, strict=True)]

    @cached_property
    def _folded(self) -> Array | None:
        """The Chebyshev series of all that folds into the band."""
        reach = _NEGLIGIBLE_DECAY / (2 * np.pi * abs(self.height))
        folds_x, folds_y = (int(reach * size + 0.5) for size in self.pixel)
        if not (folds_x or folds_y):
            return None
        # Along the shorter side of a pixel the band is wider, and needs more nodes.
        extra = 0 if self.blur is None else 2 * max(self.blur.weights.shape) // min(self.blur.steps)
        x, y = (chebpts1(int(24 * max(self.pixel) / size) + extra) for size in self.pixel)
        shifts = 2 * np.pi * np.arange(-folds_x, folds_x + 1)
        all_u, folded = np.add.outer(shifts, np.pi * x).ravel(), np.zeros((y.size, x.size))
        for fold in range(-folds_y, folds_y + 1):
            band = self._continuous_spectrum(all_u, np.pi * (y + 2 * fold))
            band = band.reshape(y.size, -1, x.size)
            folded = folded + (band if fold else band[:, shifts != 0]).sum(axis=1)
        series = np.linalg.solve(chebvander(y, y.size - 1), folded)
        return np.linalg.solve(chebvander(x, x.size - 1), series.T).T

    def _by_symmetry(self, x: Array, y: Array) -> Array:
        """The corner field is odd in x and in y, so one quadrant serves all tables."""
        columns, rows = np.abs(x).astype(int), np.abs(y).astype(int)
        needed = rows.max() + 2, columns.max() + 2
        quadrant = vars(self).get("_quadrant", np.empty((0, 0)))
        if rows.max() >= len(quadrant) or columns.max() >= quadrant.shape[1]:
            ys, xs = (np.arange(n) + 0.5 for n in np.maximum(needed, quadrant.shape))
            quadrant = vars(self)["_quadrant"] = self._sharp_corners(xs, ys)
        field = quadrant.take(rows, 0).take(columns, 1)
        field[y < 0] *= -1
        field[:, x < 0] *= -1
        return field

    def _sharp_corners(self, x: Array, y: Array) -> Array:
        dx, dy = self.pixel
        depths = self.height, self.thickness
        field = corner_field(x * dx, y[:, None] * dy, *depths, self.axis)
        ways = (field, x * dx, y * dy, dx), (field.T, y * dy, x * dx, dy)
        for share, (lines, along, across, step) in zip(self.axis, ways, strict=False):
            if self.averaged and share:
                near = np.abs(along) < _MEAN_REACH * step
                place = along[near], across[:, None], *depths
                excess = mean_in_plane(*place, step) - corner_field(*place, np.eye(3)[0])
                lines[:, near] += share * excess
        return field

    def _continuous_spectrum(self, u: Array, v: Array) -> Array:
        kx, ky = u / self.pixel[0], v / self.pixel[1]
        axis = [*self.axis]
        if self.averaged:
            axis[:2] = axis[0] * mean_transfer(u), axis[1] * mean_transfer(v)[:, None]
        spectrum = transfer(kx, ky[:, None], self.height, self.thickness, axis)
        spectrum *= np.sinc(u / (2 * np.pi))
        spectrum *= np.sinc(v / (2 * np.pi))[:, None]
        if self.blur is None:
            return spectrum
        blur = self.blur.transfer(kx, ky)
        return spectrum * (blur.real if self.is_even else blur)


class Kernel:
    """What `BiotSavart` convolves with, in Fourier space. The arguments are the same.

    Attributes
    ----------
    cells
        For each axis, an object whose `spectrum(u, v)` is the field of a wave in g, on the grid of
        `u` and `v` in radians per pixel.
    is_even
        Whether the kernel is unchanged by mirroring in x and in y.
    """

    def __init__(
        self,
        *,
        pixel: float | tuple[float, float],
        height: float,
        thickness: float = 0.0,
        axis: ArrayLike = (0, 0, 1),
        psf: float | Response | None = None,
        averaged: bool = False,
    ) -> None:
        pixel, height, thickness = (
            check_pixel(pixel),
            check_height(height),
            check_thickness(thickness),
        )
        psf = Response.of(psf, pixel)
        blur = None if psf is None else Blur.of(psf, pixel, height)
        axes = np.atleast_2d(check_axes(axis))
        self.cells = [CellResponse(pixel, height, thickness, axis, blur, averaged) for axis in axes]
        self.is_even = all(cell.is_even for cell in self.cells)

    def power(self, u: Array, v: Array) -> Array:
        """The symbol of KᵀK: squared spectra, summed over axes and averaged over v's two signs."""
        power = np.zeros((v.size, u.size))
        for cell in self.cells:
            if cell.is_even:
                power += cell.spectrum(u, v) ** 2
            else:
                power += (np.abs(cell.spectrum(u, v)) ** 2 + np.abs(cell.spectrum(u, -v)) ** 2) / 2
        return power

    gain = power  # the name in earlier releases

    def of_products(
        self, shape: tuple[int, int], profiles: tuple[Array, Array], pixels: tuple[Array, Array]
    ) -> Array:
        """The fields [axis, row, column, product] of each g that is a product of two `profiles`.

        These are columns, along y and along x. They may reach equally far beyond both ends of a map
        of `shape`, and go on from there without end. `pixels` are the rows and columns wanted.
        """
        fields, spans = [], [n + len(lines) - 2 for n, lines in zip(shape, profiles, strict=True)]
        for cell in self.cells:
            parts = []
            for corners, lines, wanted in zip(
                cell.corner_factors(*spans), profiles, pixels, strict=True
            ):
                at_faces = corners[:, wanted[:, None] + np.arange(len(lines) - 1, 0, -1)]
                far = corners[:, -1, None, None] * lines[0] - corners[:, 0, None, None] * lines[-1]
                parts.append(at_faces @ np.diff(lines, axis=0) + far)
            fields.append(np.tensordot(parts[0], parts[1], (0, 0)).swapaxes(1, 2))
        return np.reshape(fields, (len(fields), *map(len, pixels), -1))
