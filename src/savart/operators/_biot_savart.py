"""The Biot-Savart operator on a regular grid."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import fft

from savart._axes import check_axes
from savart._checks import (
    EDGES,
    check_pixel,
    check_shape,
    check_thickness,
)
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.operators._blur import Response
from savart.operators._border import Border
from savart.operators._cell import Kernel
from savart.operators._convolution import Convolution
from savart.operators._options import check_dtype, check_finite_field


class BiotSavart(LinearOperator):
    """Maps the stream function g to the field, in tesla, at the pixel centres of the same grid.

    Each pixel is a rectangular current loop whose field is known in closed form (Feldmann's
    Eq. 4 to 6, integrated over the cell). The product is exact, and costs a few FFTs.

    Parameters
    ----------
    shape
        (rows, columns) of the map.
    pixel
        The pixel size in metres, or (dx, dy).
    height
        From the sample's nearest face to the sensor; negative below it.
    thickness
        0 for a sheet (g in A); metres for a film, or inf for a slab (g in A/m).
    edges
        g beyond the frame: "open" continues the border pixels outwards, "closed" is zero,
        "mirror" reflects the map and "periodic" repeats it.
    axis
        The sensing direction. With several, the output is a stack of maps.
    psf
        The sensor's blur: a Gaussian's sigma in metres, or a `Response`.
    averaged
        Average the in-plane field over each pixel. A sensor less than a pixel up otherwise sees
        that the loops carry their current along their edges, and reads far too little between them.
    window
        With closed edges, (rows, columns) slices outside which g is zero. The input then has
        the window's shape, and the transforms are smaller.
    dtype
        float64 or float32.
    """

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
        shape, pixel, axes = check_shape(shape), check_pixel(pixel), check_axes(axis)
        check_choice("edges", edges, EDGES)
        thickness, dtype = check_thickness(thickness), check_dtype(dtype)
        if edges == "open":
            check_finite_field(thickness, axes)
        cells = Kernel(
            pixel=pixel, height=height, thickness=thickness, axis=axes, psf=psf, averaged=averaged
        ).cells
        rows, columns = _window_ranges(window, shape, edges)
        source = len(rows), len(columns)
        self._mirrored = edges == "mirror"
        self._borders = [Border(cell, shape, dtype) for cell in cells if edges == "open"]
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
        for border, field in zip(self._borders, fields, strict=False):
            border.add_forward(g, field)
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
        for border, field in zip(self._borders, fields, strict=False):
            border.add_adjoint(field, g)
        return g.ravel()


def _window_ranges(
    window: tuple[slice, slice] | None, shape: tuple[int, int], edges: str
) -> tuple[range, range]:
    if window is None:
        return range(shape[0]), range(shape[1])
    with suppress(IndexError, TypeError, ValueError):
        rows, columns = (range(size)[part] for size, part in zip(shape, window, strict=True))
        if edges == "closed" and all(
            isinstance(r, range) and r and r.step == 1 for r in (rows, columns)
        ):
            return rows, columns
    raise InputError('window must be two non-empty slices of step 1, with edges="closed".')
