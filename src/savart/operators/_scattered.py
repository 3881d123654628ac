"""The Biot-Savart operator from any rectangular cells to any sensor points."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import sparse

from savart._axes import check_axes
from savart._checks import check_thickness, real_array, real_number
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.operators._interpolation import sampling_matrix
from savart.operators._kernels import FAR, corner_field
from savart.operators._layers import LayeredBiotSavart, layers_memory
from savart.operators._options import check_dtype, check_finite_field, check_points

_SMALL_MATRIX = 2**25  # bytes
_BLOCK = 2**18  # corner fields computed at once


class ScatteredBiotSavart(LinearOperator):
    """Maps g in any set of rectangular cells to the field, in tesla, at any set of points.

    Small problems hold the exact matrix. Large ones share the cells' corners among the nodes of
    a lattice several times finer than the least height, apply `BiotSavart` there at a few
    heights, and interpolate to the points.

    Parameters
    ----------
    cells
        (left, right, bottom, top) in metres for each cell; the input takes the shape of the
        leading axes. g is zero elsewhere. An infinite bound lets current run on without end.
    points
        (x, y, height) in metres for each sensor; the output takes the shape of the leading axes.
    thickness, axis, dtype
        As for `BiotSavart`.
    method
        "exact", "fft", or "auto": exact if the matrix is small, or smaller than the lattice.
    tolerance
        For "fft": the most error in any cell's field, as a share of that cell's peak field at
        the least height. From 1e-8 to 1e-2. Single precision adds its rounding.
    max_memory
        In bytes. A problem that would need more is refused at once.

    Attributes
    ----------
    method
        "exact" or "fft", whichever is in use.
    """

    def __init__(
        self,
        cells: ArrayLike,
        points: ArrayLike,
        *,
        thickness: float = 0.0,
        axis: ArrayLike = (0, 0, 1),
        method: str = "auto",
        tolerance: float = 1e-6,
        max_memory: float = 2**32,
        dtype: DTypeLike = np.float64,
    ) -> None:
        bounds, sensors, axes = _check_cells(cells), check_points(points), check_axes(axis)
        thickness, dtype = check_thickness(thickness), check_dtype(dtype)
        check_choice("method", method, ("auto", "exact", "fft"))
        if not 1e-8 <= real_number("tolerance", tolerance) <= 1e-2:
            raise InputError(f"tolerance must lie between 1e-8 and 1e-2, not {tolerance!r}.")
        if np.isinf(bounds).any():
            check_finite_field(thickness, axes)
        dims, dimsd = bounds.shape[:-1] or (1,), (*axes.shape[:-1], *(sensors.shape[:-1] or (1,)))
        corners, signs = _corners(bounds.reshape(-1, 4))
        sensors = sensors.reshape(-1, 3)
        lattice = _Lattice(corners, sensors, tolerance)
        memory = {
            "exact": float(np.prod([*dims, *dimsd], dtype=float)) * dtype.itemsize,
            "fft": lattice.memory(axes.size // 3),
        }
        if method == "auto":
            method = "exact" if memory["exact"] <= max(memory["fft"], _SMALL_MATRIX) else "fft"
        if memory[method] > real_number("max_memory", max_memory):
            raise InputError(
                f"This operator needs about {memory['exact'] / 2**30:.3g} GiB as an exact matrix "
                f"and {memory['fft'] / 2**30:.3g} GiB with FFTs, but max_memory is "
                f"{max_memory / 2**30:.3g} GiB. Raise it or the tolerance, or leave out the "
                "lowest and the most distant points."
            )
        self.method = method
        if method == "exact":
            self._matrix = _exact_matrix(corners, signs, sensors, thickness, axes, dtype)
        else:
            self._signs, self._sharing = signs, lattice.sharing()
            self._layers = lattice.layers(thickness, axes, dtype)
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd)

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        if self.method == "exact":
            return self._matrix @ np.asarray(x, self.dtype).ravel()
        # Each corner starts a quadrant of uniform g.
        steps = self._sharing @ (self._signs @ x.ravel())
        g = steps.reshape(np.add(self._layers.dims, 1)).cumsum(axis=0).cumsum(axis=1)
        return self._layers.matvec(g[:-1, :-1].ravel())

    def _rmatvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._rmatvec(x.real) + 1j * self._rmatvec(x.imag)
        field = np.asarray(x, self.dtype).ravel()
        if self.method == "exact":
            return field @ self._matrix
        steps = np.pad(self._layers.rmatvec(field).reshape(self._layers.dims), (0, 1))
        steps = steps[::-1, ::-1].cumsum(axis=0, dtype=float).cumsum(axis=1)[::-1, ::-1]
        return (self._signs.T @ (self._sharing.T @ steps.ravel())).astype(self.dtype)


class _Lattice:
    """The regular grid that stands in for the cells, as fine as `tolerance` needs."""

    def __init__(self, corners: Array, points: Array, tolerance: float) -> None:
        # Fitted to the worst case, a sheet's cell that is much smaller than the height.
        digits = -np.log10(tolerance)
        self._width = 2 * int(np.ceil(digits)) + 2
        self._pitch = np.abs(points[:, 2]).min() / (2.6 + 1.25 * digits)
        spans = [line[np.isfinite(line)] for line in corners.T]
        spans = [s if s.size else points[:1, i] for i, s in enumerate(spans)]
        # The outermost nodes are kept for corners at infinity, where open edges carry them.
        margin = self._width // 2 + 1
        start = np.array([s.min() for s in spans]) - margin * self._pitch
        sizes = np.ceil([np.ptp(s) / self._pitch for s in spans]) + 2 * margin
        self._shape = int(sizes[1]), int(sizes[0])
        self._corners = np.clip((corners - start) / self._pitch, 0, sizes)
        self._points = points - (*(start + self._pitch / 2), 0)
        self._edges = "open" if np.isinf(corners).any() else "closed"
        self._tolerance = tolerance / 4

    def memory(self, axes: int) -> float:
        places, heights = self._points[:, :2] / self._pitch, self._points[:, 2]
        maps = layers_memory(self._shape, places, heights, axes, self._width, self._tolerance)
        return maps + 12 * self._width**2 * len(self._corners)

    def sharing(self) -> sparse.csc_array:
        """Maps the strengths of the cells' corners to those of the lattice's."""
        rows, columns = self._shape
        return sampling_matrix(self._corners, (rows + 1, columns + 1), self._width, float).T

    def layers(self, thickness: float, axes: Array, dtype: np.dtype) -> LayeredBiotSavart:
        return LayeredBiotSavart(
            self._shape,
            self._points,
            pixel=(self._pitch, self._pitch),
            thickness=thickness,
            edges=self._edges,
            axis=axes,
            width=self._width,
            tolerance=self._tolerance,
            dtype=dtype,
        )


def _corners(bounds: Array) -> tuple[Array, sparse.csr_array]:
    """The distinct corners (x, y), and the sign [corner, cell] with which each cell has them."""
    every = bounds[:, [[0, 2], [1, 2], [0, 3], [1, 3]]].reshape(-1, 2)
    corners, index = np.unique(every, axis=0, return_inverse=True)
    signs = np.tile([1.0, -1.0, -1.0, 1.0], len(bounds))
    return corners, sparse.csr_array((signs, (index.ravel(), np.arange(signs.size) // 4)))


def _exact_matrix(
    corners: Array,
    signs: sparse.csr_array,
    points: Array,
    thickness: float,
    axes: Array,
    dtype: np.dtype,
) -> Array:
    far = FAR * max(np.abs(points).max(), np.abs(corners[np.isfinite(corners)]).max(initial=0))
    x, y = np.clip(corners, -far, far).T
    matrix = np.empty((axes.size // 3, len(points), signs.shape[1]), dtype)
    step = max(_BLOCK // x.size, 1)
    for rows, axis in zip(matrix, np.atleast_2d(axes), strict=True):
        for start in range(0, len(points), step):
            px, py, pz = points[start : start + step].T[..., None]
            rows[start : start + step] = corner_field(px - x, py - y, pz, thickness, axis) @ signs
    return matrix.reshape(-1, signs.shape[1])


def _check_cells(cells: ArrayLike) -> Array:
    bounds = real_array("cells", cells)
    if bounds.shape[-1:] != (4,) or not bounds.size:
        raise InputError(
            f"cells has shape {bounds.shape}, but must hold (left, right, bottom, top) for each."
        )
    if not np.all(bounds[..., ::2] < bounds[..., 1::2]):
        raise InputError(
            "cells must be (left, right, bottom, top), with left < right, bottom < top and no NaN."
        )
    return bounds
