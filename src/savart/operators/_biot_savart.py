"""The fields of currents and of magnets on a regular grid, with four boundary conditions."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import fft

from savart._axes import check_axes, check_direction
from savart._checks import EDGES, check_pixel, check_shape, check_thickness
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.operators._blur import Response
from savart.operators._convolution import Convolution, fast_size
from savart.operators._kernel import FAR, CellKernel, Kernel, column_space
from savart.operators._validation import check_dtype, check_finite_field

# A region outside the map has two limits along each direction, one of them at infinity. This holds
# the sensors' offsets from each limit, as (first offset, number of offsets) in pixels.
_Span = tuple[tuple[float, int], tuple[float, int]]


class BiotSavart(LinearOperator):
    """Maps the stream function g to the field, in tesla, at the pixel centres of the same grid.

    The field is the convolution B(x, y) = ∬ K(x − x′, y − y′) g(x′, y′) dx′ dy′ (Feldmann's
    Eq. 3). For Bz at a height z above a sheet,

        K(x, y) = μ₀/4π · (2z² − x² − y²) / (x² + y² + z²)^(5/2).

    g is constant on each pixel, so each pixel is a rectangular current loop, whose field is known
    in closed form. The product is exact for such a g, and takes a few FFTs.

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    pixel
        The pixel size in metres, or (dx, dy).
    height
        The distance in metres from the sample's nearest face to the sensor; negative below it.
    thickness
        0 for a sheet (g in A); metres for a film, or inf for a slab (g in A/m).
    edges
        The boundary condition, which sets g outside the map. "open" continues the outermost pixels
        to infinity, "closed" sets g to zero, "mirror" reflects the map and "periodic" repeats it.
    axis
        The direction along which the field is measured. With several, the output is a stack.
    psf
        The sensor's blur: a Gaussian's sigma in metres, or a `Response`.
    averaged
        Whether to average the in-plane field over each pixel. The model's current runs along the
        pixels' edges, so a sensor lower than a pixel otherwise reads far too little at the centres.
    window
        With closed edges, (rows, columns) slices outside which g is zero. The input then has
        the window's shape, and the transforms are smaller.
    dtype
        float64 or float32.

    Examples
    --------
    A uniform g of 1 mA with closed edges is a square loop of 1 mA, here 9 µm wide.

    >>> import numpy as np
    >>> from savart.operators import BiotSavart
    >>> K = BiotSavart((9, 9), pixel=1e-6, height=2e-6, edges="closed")
    >>> field = K @ np.full((9, 9), 1e-3)
    >>> print(f"{1e6 * field[4, 4]:.1f} µT above the centre")
    100.1 µT above the centre
    """

    _direction = np.array([0.0, 0.0, 1.0])  # g is also a density of dipoles along z.

    def __init__(
        self,
        shape: tuple[int, int],
        *,
        pixel: float | tuple[float, float],
        height: float,
        thickness: float = 0.0,
        edges: str = "open",
        axis: ArrayLike = (0, 0, 1),
        psf: float | Response | None = None,
        averaged: bool = False,
        window: tuple[slice, slice] | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        shape = check_shape(shape)
        pixel = check_pixel(pixel)
        axes = check_axes(axis)
        check_choice("edges", edges, EDGES)
        thickness = check_thickness(thickness)
        dtype = check_dtype(dtype)
        if edges == "open":
            check_finite_field(thickness, np.vstack([axes, self._direction]))
        source_cell: dict[str, Any] = {"thickness": thickness, "direction": self._direction}
        sensor: dict[str, Any] = {"height": height, "axis": axes, "psf": psf, "averaged": averaged}
        cells = Kernel(pixel=pixel, **source_cell, **sensor).cells
        rows, columns = _window_ranges(window, shape, edges)
        source = len(rows), len(columns)
        self._mirrored = edges == "mirror"
        self._boundaries = [_OpenBoundary(cell, shape, dtype) for cell in cells if edges == "open"]
        if edges in ("open", "closed"):
            offsets_x = range(1 - columns.stop, shape[1] - columns.start)
            offsets_y = range(1 - rows.stop, shape[0] - rows.start)
            tables = np.array([cell.table(offsets_x, offsets_y) for cell in cells], dtype)
            self._convolution = Convolution.of_tables(tables, source, shape, dtype)
        else:
            period = (2 * shape[0], 2 * shape[1]) if self._mirrored else shape
            u, v = 2 * np.pi * fft.rfftfreq(period[1]), 2 * np.pi * fft.fftfreq(period[0])
            spectra = np.array([cell.spectrum(u, v) for cell in cells])
            self._convolution = Convolution.of_spectra(spectra, period, shape, dtype)
        super().__init__(dtype=dtype, dims=source, dimsd=(*axes.shape[:-1], *shape))

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        g = np.asarray(x, self.dtype).reshape(self.dims)
        if self._mirrored:
            g = np.pad(g, [(0, size) for size in self.dims], mode="symmetric")
        fields = np.ascontiguousarray(self._convolution.forward(g))
        for boundary, field in zip(self._boundaries, fields, strict=False):
            boundary.add_forward(g, field)
        return fields.ravel()

    def _rmatvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._rmatvec(x.real) + 1j * self._rmatvec(x.imag)
        fields = np.asarray(x, self.dtype).reshape(-1, *self.dimsd[-2:])
        g = np.ascontiguousarray(self._convolution.adjoint(fields))
        if self._mirrored:
            rows, columns = self.dims
            g = g[:rows] + g[: rows - 1 : -1]
            g = g[:, :columns] + g[:, : columns - 1 : -1]
        for boundary, field in zip(self._boundaries, fields, strict=False):
            boundary.add_adjoint(field, g)
        return g.ravel()


class DipoleField(BiotSavart):
    """Maps a magnetisation M along one direction to the field, in tesla, at the pixel centres.

    For a sheet of dipoles along m, and a sensor that measures along n,

        B(x, y) = μ₀/4π ∬ M(x′, y′) (3 (n·r)(m·r) − (n·m) r²) / r⁵ dx′ dy′,

    where r runs from (x′, y′, 0) to (x, y, height). A film is a stack of such sheets. M is constant
    on each pixel, and the product is exact for such a map. Along z it equals `BiotSavart`.

    Parameters
    ----------
    direction
        That of the magnetisation: a vector of any length, or a name such as "x".
    edges
        As for `BiotSavart`, but by default M is zero outside the map.
    shape, pixel, height, thickness, axis, psf, averaged, window, dtype
        As for `BiotSavart`. M is the moment of each area in A for a sheet, and otherwise in A/m.

    Examples
    --------
    One pixel of 1 mA is a dipole of 10⁻¹⁵ A·m². Beside a dipole, its field points backwards.

    >>> import numpy as np
    >>> from savart.operators import DipoleField
    >>> K = DipoleField((1, 1), pixel=1e-6, height=1e-4, direction="x", axis="x")
    >>> print(f"{1e12 * K.matvec(np.full(1, 1e-3))[0]:.0f} pT")
    -100 pT
    """

    def __init__(
        self, shape: tuple[int, int], *, direction: ArrayLike, edges: str = "closed", **model: Any
    ) -> None:
        self._direction = check_direction(direction)
        super().__init__(shape, edges=edges, **model)


def _window_ranges(
    window: tuple[slice, slice] | None, shape: tuple[int, int], edges: str
) -> tuple[range, range]:
    """The rows and the columns in which g may differ from zero."""
    if window is None:
        return range(shape[0]), range(shape[1])
    with suppress(IndexError, TypeError, ValueError):
        rows, columns = (range(size)[part] for size, part in zip(shape, window, strict=True))
        are_blocks = all(isinstance(r, range) and r and r.step == 1 for r in (rows, columns))
        if edges == "closed" and are_blocks:
            return rows, columns
    raise InputError('window must be two non-empty slices of step 1, with edges="closed".')


class _OpenBoundary:
    """The field of the outermost pixels' continuation to infinity.

    Each pixel on an edge continues as a half-infinite strip, and each corner pixel also as a
    quadrant. The field of the strips along one edge is a 1-D convolution.
    """

    def __init__(self, cell: CellKernel, shape: tuple[int, int], dtype: DTypeLike) -> None:
        ny, nx = self._shape = shape
        x_spans, y_spans = _outward_spans(nx), _outward_spans(ny)

        def strips_along_x(span: _Span) -> Array:
            sides = [cell.corners(*x, 0.5 - ny, 2 * ny) for x in span]
            return np.diff(sides[1] - sides[0], axis=0).T

        def strips_along_y(span: _Span) -> Array:
            sides = [cell.corners(0.5 - nx, 2 * nx, *y) for y in span]
            return np.diff(sides[1] - sides[0], axis=1)

        def quadrant(x: _Span, y: _Span) -> Array:
            (x0, x1), (y0, y1) = x, y
            upper = cell.corners(*x1, *y1) - cell.corners(*x0, *y1)
            return upper - (cell.corners(*x1, *y0) - cell.corners(*x0, *y0))

        def both(make: Callable[[_Span], Array], spans: list[_Span], axis: int) -> list[Array]:
            """The tables for two opposite edges, which mirror each other for an even kernel."""
            first = make(spans[0])
            return [first, np.flip(first, axis) if cell.is_even else make(spans[1])]

        self._sides = _Strips(both(strips_along_x, x_spans, 0), dtype)
        self._ends = _Strips(both(strips_along_y, y_spans, 0), dtype)
        quadrants = both(lambda y: np.array(both(partial(quadrant, y=y), x_spans, 1)), y_spans, 1)
        self._quadrants = np.array(quadrants, dtype).reshape(4, -1)

    def add_forward(self, g: Array, field: Array) -> None:
        # The fields of all strips are of low rank, so one matrix product adds them up.
        along_y = np.hstack([self._sides.forward(g.T[[0, -1]]).T, self._ends.basis])
        along_x = np.vstack([self._sides.basis.T, self._ends.forward(g[[0, -1]])])
        field += along_y @ along_x
        field += (g[[0, 0, -1, -1], [0, -1, 0, -1]] @ self._quadrants).reshape(self._shape)

    def add_adjoint(self, field: Array, g: Array) -> None:
        for strips, lines, out in (self._sides, field.T, g.T), (self._ends, field, g):
            first, last = strips.adjoint(strips.basis.T @ lines)
            out[0] += first
            out[-1] += last
        np.add.at(g, ([0, 0, -1, -1], [0, -1, 0, -1]), self._quadrants @ field.ravel())


class _Strips:
    """The half-infinite strips beyond two opposite edges.

    Their field changes smoothly with the distance from the edge, so the few columns of `basis`
    describe that dependence to rounding error. Each column needs one convolution along the edge.
    """

    def __init__(self, tables: list[Array], dtype: DTypeLike) -> None:
        """`tables` are indexed [distance from the first edge, offset along it]."""
        width = tables[0].shape[1]
        self._length = (width + 1) // 2
        self._period = fast_size(width)
        basis = column_space(np.hstack(tables), np.finfo(dtype).eps)
        padded = np.zeros((2, basis.shape[1], self._period), dtype)
        padded[..., :width] = [basis.T @ table for table in tables]
        self._spectra = fft.rfft(np.roll(padded, -(width // 2), axis=-1))
        self.basis = basis.astype(dtype)

    def forward(self, lines: Array) -> Array:
        mixed = np.sum(self._spectra * fft.rfft(lines, self._period)[:, None], axis=0)
        return fft.irfft(mixed, self._period)[:, : self._length]

    def adjoint(self, coefficients: Array) -> Array:
        mixed = np.sum(self._spectra.conj() * fft.rfft(coefficients, self._period), axis=1)
        return fft.irfft(mixed, self._period)[:, : self._length]


def _outward_spans(count: int) -> list[_Span]:
    """The regions before and after a line of `count` pixels."""
    return [((0.5, count), (FAR, 1)), ((-FAR, 1), (0.5 - count, count))]
