"""The Biot-Savart operator for sensors at arbitrary points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import sparse

from savart._axes import check_axes
from savart._checks import check_pixel, check_thickness, real_array, real_number
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.operators._biot_savart import DipoleField
from savart.operators._blur import Response
from savart.operators._interpolation import height_layers, sampling_matrix
from savart.operators._kernel import FAR, corner_field, couplings
from savart.operators._validation import check_dtype, check_finite_field, check_points

_SMALL_MATRIX = 2**25  # bytes
_BLOCK = 2**18  # corner fields computed at once


class ScatteredBiotSavart(LinearOperator):
    """Maps g in any set of rectangular cells to the field, in tesla, at any set of points.

    The field at point i is Bᵢ = Σⱼ Kᵢⱼ gⱼ, where Kᵢⱼ is the field of a unit current around cell j.
    Small problems store this matrix exactly. Large ones transfer the cells to a regular lattice
    that is several times finer than the lowest height, apply `BiotSavart` to it at a few heights,
    and interpolate to the points.

    Parameters
    ----------
    cells
        (left, right, bottom, top) in metres for each cell; the input takes the shape of the
        leading axes. g is zero elsewhere. An infinite bound lets current continue to infinity.
    points
        (x, y, height) in metres for each sensor; the output takes the shape of the leading axes.
    thickness, axis, dtype
        As for `BiotSavart`.
    method
        "exact", "fft", or "auto", which is exact if the matrix is under 32 MiB or needs less
        memory than the lattice.
    tolerance
        For "fft", the largest error in any cell's field, as a fraction of that cell's peak field
        at the lowest height. From 1e-8 to 1e-2. Single precision adds its rounding error.
    max_memory
        In bytes. A problem that would need more is refused at once.

    Attributes
    ----------
    method
        "exact" or "fft", whichever is in use.

    Examples
    --------
    A half-plane of g = 1 A is a straight wire along its edge. At 1 mm, By = −μ₀I/2πr above it.

    >>> import numpy as np
    >>> from savart.operators import ScatteredBiotSavart
    >>> half_plane = [(-np.inf, np.inf, 0, np.inf)]
    >>> K = ScatteredBiotSavart(half_plane, [(0, 0, 1e-3), (0, 0, 2e-3)], axis=(0, 1, 0))
    >>> print(np.round(1e6 * K.matvec(np.ones(1))), "µT")
    [-200. -100.] µT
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
        bounds = _check_cells(cells)
        sensors = check_points(points)
        axes = check_axes(axis)
        thickness = check_thickness(thickness)
        dtype = check_dtype(dtype)
        check_choice("method", method, ("auto", "exact", "fft"))
        if not 1e-8 <= real_number("tolerance", tolerance) <= 1e-2:
            raise InputError(f"tolerance must lie between 1e-8 and 1e-2, not {tolerance!r}.")
        if np.isinf(bounds).any():
            check_finite_field(thickness, axes)
        dims = bounds.shape[:-1] or (1,)
        dimsd = (*axes.shape[:-1], *(sensors.shape[:-1] or (1,)))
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
            self._signs = signs
            self._spreading = lattice.spreading()
            self._layers = lattice.layers(thickness=thickness, axis=axes, dtype=dtype)
        super().__init__(dtype=dtype, dims=dims, dimsd=dimsd)

    def _matvec(self, x: Array) -> Array:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        if self.method == "exact":
            return self._matrix @ np.asarray(x, self.dtype).ravel()
        # A corner stands for a quadrant of uniform g, so g is the cumulative sum of the corners.
        steps = self._spreading @ (self._signs @ x.ravel())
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
        return (self._signs.T @ (self._spreading.T @ steps.ravel())).astype(self.dtype)


class _Lattice:
    """The regular grid that replaces the cells, as fine as `tolerance` requires."""

    def __init__(self, corners: Array, points: Array, tolerance: float) -> None:
        # These constants were fitted to the worst case: a cell of a sheet that is much smaller
        # than the height.
        digits = -np.log10(tolerance)
        self._width = 2 * int(np.ceil(digits)) + 2
        self._pitch = np.abs(points[:, 2]).min() / (2.6 + 1.25 * digits)
        spans = [line[np.isfinite(line)] for line in corners.T]
        spans = [s if s.size else points[:1, i] for i, s in enumerate(spans)]
        # Corners at infinity go to the outermost nodes, which open edges continue to infinity.
        margin = self._width // 2 + 1
        start = np.array([s.min() for s in spans]) - margin * self._pitch
        sizes = np.ceil([np.ptp(s) / self._pitch for s in spans]) + 2 * margin
        self._shape = int(sizes[1]), int(sizes[0])
        self._corners = np.clip((corners - start) / self._pitch, 0, sizes)
        self._points = points - (*(start + self._pitch / 2), 0)
        self._edges = "open" if np.isinf(corners).any() else "closed"
        self._tolerance = tolerance / 4

    def memory(self, axes: int) -> float:
        """An estimate of the most bytes that the lattice needs, for this many sensing axes."""
        points = self._points
        nodes = np.prod(_extent(self._shape, points[:, :2] / self._pitch, self._width)[1])
        maps = axes * height_layers(points[:, 2], self._tolerance)[0].size
        stencils = 12 * self._width**2 * (len(points) + len(self._corners))
        return float(160 * nodes * (maps + 1) + 32 * maps * len(points) + stencils)

    def spreading(self) -> sparse.csc_array:
        """The matrix that spreads each cell corner over the nearby corners of the lattice."""
        rows, columns = self._shape
        return sampling_matrix(self._corners, (rows + 1, columns + 1), self._width, float).T

    def layers(self, **model: Any) -> "LayeredBiotSavart":
        grid: dict[str, Any] = {"pixel": self._pitch, "edges": self._edges}
        accuracy: dict[str, Any] = {"width": self._width, "tolerance": self._tolerance}
        return LayeredBiotSavart(self._shape, self._points, **grid, **accuracy, **model)


def _corners(bounds: Array) -> tuple[Array, sparse.csr_array]:
    """The distinct corners (x, y), and the sign [corner, cell] of each in each cell's field."""
    every = bounds[:, [[0, 2], [1, 2], [0, 3], [1, 3]]].reshape(-1, 2)
    corners, index = np.unique(every, axis=0, return_inverse=True)
    signs = np.tile([1.0, -1.0, -1.0, 1.0], len(bounds))
    return corners, sparse.csr_array((signs, (index.ravel(), np.arange(signs.size) // 4)))


def _exact_matrix(
    corners: Array, signs: Any, points: Array, thickness: float, axes: Array, dtype: np.dtype
) -> Array:
    far = FAR * max(np.abs(points).max(), np.abs(corners[np.isfinite(corners)]).max(initial=0))
    x, y = np.clip(corners, -far, far).T
    matrix = np.empty((axes.size // 3, len(points), signs.shape[1]), dtype)
    step = max(_BLOCK // x.size, 1)
    for rows, kind in zip(matrix, map(couplings, np.atleast_2d(axes)), strict=True):
        for start in range(0, len(points), step):
            px, py, pz = points[start : start + step].T[..., None]
            rows[start : start + step] = corner_field(px - x, py - y, pz, thickness, kind) @ signs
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


class LayeredBiotSavart(LinearOperator):
    """Maps g on a regular grid to the field at arbitrary points.

    The field is computed exactly on the grid at a few heights (the layers), and interpolated.

    Parameters
    ----------
    points
        (x, y, height) in metres for each sensor, measured from the centre of pixel [0, 0]. They may
        lie beyond the grid.
    edges
        "open" or "closed".
    width
        The number of pixels in each direction that the interpolation within a layer uses.
    tolerance
        The relative error of the interpolation between layers.
    shape, pixel, thickness, axis, psf, averaged, direction, dtype
        As for `DipoleField`.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        points: Array,
        *,
        pixel: float | tuple[float, float],
        thickness: float = 0.0,
        edges: str = "open",
        axis: ArrayLike = (0, 0, 1),
        width: int = 8,
        tolerance: float = 1e-4,
        psf: float | Response | None = None,
        averaged: bool = False,
        direction: ArrayLike = (0, 0, 1),
        dtype: DTypeLike = np.float64,
    ) -> None:
        check_choice("edges", edges, ("open", "closed"))
        points = check_points(points).reshape(-1, 3)
        axis = check_axes(axis)
        positions = points[:, :2] / check_pixel(pixel)
        before, sizes = (bound.astype(int) for bound in _extent(shape, positions, width))
        wide = int(sizes[0]), int(sizes[1])
        window = tuple(slice(start, start + n) for start, n in zip(before, shape, strict=True))
        self._is_open = edges == "open"
        self._margins = list(zip(before, sizes - before - shape, strict=True))
        heights, weights = height_layers(points[:, 2], tolerance)
        self._layer_weights = weights.astype(dtype)
        self._sampling = sampling_matrix(positions + before[::-1], wide, width, dtype)
        source: dict[str, Any] = {"pixel": pixel, "thickness": thickness, "edges": edges}
        source |= {"window": None if self._is_open else window, "direction": direction}
        sensor: dict[str, Any] = {"axis": axis, "psf": psf, "averaged": averaged}
        self._maps = [DipoleField(wide, height=h, dtype=dtype, **source, **sensor) for h in heights]
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=(*axis.shape[:-1], len(points)))

    def _matvec(self, x: Array) -> Array:
        g = x.reshape(self.dims)
        if self._is_open:
            g = np.pad(g, self._margins, mode="edge")
        nodes = self._sampling.shape[1]
        maps = np.stack([K.matvec(g.ravel()).reshape(-1, nodes) for K in self._maps], axis=-1)
        fields = [np.einsum("pl,pl->p", self._sampling @ m, self._layer_weights) for m in maps]
        return np.concatenate(fields)

    def _rmatvec(self, x: Array) -> Array:
        fields = x.reshape(-1, len(self._layer_weights), 1)
        maps = np.array([self._sampling.T @ (field * self._layer_weights) for field in fields])
        g = sum(K.rmatvec(maps[..., layer].ravel()) for layer, K in enumerate(self._maps))
        g = np.reshape(g, self._maps[0].dims)
        if self._is_open:
            # The adjoint of padding with the edge values adds the padding back to the edges.
            for before, after in self._margins:
                inner = g[before : len(g) - after]
                inner[0] += g[:before].sum(axis=0)
                inner[-1] += g[len(g) - after :].sum(axis=0)
                g = inner.T  # The columns come next, and a second transposition restores the map.
        return g.ravel()


def _extent(shape: tuple[int, int], positions: Array, width: int) -> tuple[Array, Array]:
    """Enlarge the grid so that it holds the interpolation stencil of each position (x, y).

    Return the (rows, columns) added before the grid, and the enlarged shape.
    """
    before = np.maximum(width // 2 - np.floor(positions.min(axis=0)[::-1]), 0)
    end = np.maximum(np.floor(positions.max(axis=0)[::-1]) + width // 2 + 1, shape)
    return before, before + end
