"""The penalty on variation of the current."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import sparse

from savart._checks import check_pixel, real_array
from savart._errors import InputError
from savart._types import Array
from savart.operators._differences import (
    diff_adjoint,
    faces,
    faces_adjoint,
    matrix_along,
    padded,
    part,
)
from savart.operators._options import check_sample

# A mask places the rim only to half a pixel, so the current through it is held loosely.
_RIM_WEIGHT = 0.2


class Smoothness(LinearOperator):
    """Maps g to (∂²g/∂y², ∂²g/∂x², √2 ∂²g/∂x∂y) inside the sample, so that ‖Lg‖² = Σ|∇J|².

    The jump of J at the sample's rim, and at closed edges, costs nothing. With periodic or
    mirrored edges and no mask, ‖Lg‖ equals the norm of the Laplacian (Feldmann's Eq. 8).

    Parameters
    ----------
    sample
        True where current may flow; all True for a plain rectangle.
    weights
        A map by which each pixel's three derivatives are multiplied.
    pixel, edges, dtype
        As for `BiotSavart`.
    """

    def __init__(
        self,
        sample: ArrayLike,
        *,
        pixel: float | tuple[float, float],
        edges: str = "open",
        weights: ArrayLike | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        inside, dtype = check_sample(sample, edges, dtype)
        dx, dy = check_pixel(pixel)
        self._edges = edges
        self._slopes: list[Array] = []
        self._weights = np.empty((3, *inside.shape), dtype)
        for axis, size in enumerate((dy, dx)):
            wide = padded(inside, axis, 1, edges)
            rim = wide[part(axis, 1, None)] != wide[part(axis, None, -1)]
            # The rim lies half a pixel from the last centre, which doubles the slope.
            self._slopes.append((1 + rim).astype(dtype) if rim.any() else np.ones((), dtype))
            at_rim = rim[part(axis, 1, None)] | rim[part(axis, None, -1)]
            self._weights[axis] = inside
            self._weights[axis][at_rim] *= _RIM_WEIGHT
            self._weights[axis] /= size**2
            if edges == "open":
                self._weights[axis][part(axis, None, 1)] = 0
                self._weights[axis][part(axis, -1, None)] = 0
        wide = padded(padded(inside, 0, 1, edges), 1, 1, edges)[1:, 1:]
        self._weights[2] = wide[1:, 1:] & wide[1:, :-1] & wide[:-1, 1:] & wide[:-1, :-1]
        self._weights[2] *= np.sqrt(2) / (dx * dy)
        if weights is not None:
            if np.shape(weights) != inside.shape:
                raise InputError(f"weights must be a map of shape {inside.shape}.")
            self._weights *= real_array("weights", weights)
        super().__init__(dtype=dtype, dims=inside.shape, dimsd=self._weights.shape)

    def _matvec(self, x: Array) -> Array:
        g = x.astype(np.result_type(x, self.dtype), copy=False).reshape(self.dims)
        out = np.empty(self.dimsd, g.dtype)
        for axis, slope in enumerate(self._slopes):
            steps = faces(g, axis, self._edges)
            if slope.ndim:
                steps *= slope
            np.subtract(steps[part(axis, 1, None)], steps[part(axis, None, -1)], out=out[axis])
        out[2] = faces(steps[:, 1:], 0, self._edges)[1:]
        out *= self._weights
        return out.ravel()

    def _rmatvec(self, x: Array) -> Array:
        weighted = x.reshape(self.dimsd) * self._weights
        along_y, along_x = (diff_adjoint(weighted[axis], axis) for axis in (0, 1))
        along_x[:, 1:] += faces_adjoint(np.pad(weighted[2], [(1, 0), (0, 0)]), 0, self._edges)
        for steps, slope in zip((along_y, along_x), self._slopes, strict=True):
            if slope.ndim:
                steps *= slope
        g = faces_adjoint(along_y, 0, self._edges)
        g += faces_adjoint(along_x, 1, self._edges)
        return g.ravel()

    def normal_diagonal(self) -> Array:
        """The diagonal of LᵀL as a map. It is exact but for the frame's own pixels."""
        squares = self._weights.astype(float) ** 2
        corners = np.pad(squares[2], [(1, 0), (1, 0)])
        diagonal = corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]
        for axis, slope in enumerate(self._slopes):
            before, after = part(axis, None, -1), part(axis, 1, None)
            low, high = (slope[before], slope[after]) if slope.ndim else (slope, slope)
            rows = padded(squares[axis], axis, 1, "closed")
            diagonal += (low + high) ** 2 * squares[axis]
            diagonal += low**2 * rows[part(axis, None, -2)] + high**2 * rows[part(axis, 2, None)]
        return diagonal

    def tosparse(self) -> sparse.csr_array:
        """L as a sparse matrix."""
        blocks = []
        for axis, (size, slope) in enumerate(zip(self.dims, self._slopes, strict=True)):
            steps = matrix_along(faces(np.eye(size), 0, self._edges), axis, self.dims)
            if slope.ndim:
                steps = sparse.diags_array(slope.ravel()) @ steps
            blocks.append(matrix_along(np.diff(np.eye(size + 1), axis=0), axis, self.dims) @ steps)
        ahead = [sparse.csr_array(faces(np.eye(size), 0, self._edges)[1:]) for size in self.dims]
        stacked = sparse.vstack([*blocks, sparse.kron(*ahead)])
        matrix = sparse.csr_array(sparse.diags_array(self._weights.ravel()) @ stacked)
        matrix.eliminate_zeros()
        return matrix

    @staticmethod
    def spectrum(u: Array, v: Array, pixel: tuple[float, float]) -> Array:
        """‖Lg‖/‖g‖ on the grid of `u` and `v`, in radians per pixel (Feldmann's Eq. 12)."""
        return (2 * np.sin(u / 2) / pixel[0]) ** 2 + (2 * np.sin(v / 2) / pixel[1])[:, None] ** 2
