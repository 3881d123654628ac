"""Derivatives of the stream function: the current, and the penalty on its variation.

Both are built from the *steps* of g, its differences across the faces between pixels.
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import sparse

from savart._checks import check_pixel, real_array
from savart._errors import InputError
from savart._types import Array
from savart.operators._validation import check_sample

# A mask locates the sample's edge only to half a pixel, so the second derivative across that edge
# is penalised with a small weight.
_RIM_WEIGHT = 0.2
_PAD_MODES = {"open": "edge", "closed": "constant", "mirror": "symmetric", "periodic": "wrap"}


class Current(LinearOperator):
    """Maps g to the stack (jx, jy) = (∂g/∂y, −∂g/∂x), averaged over each pixel.

    This is J = curl(g ẑ) (Feldmann's Eq. 2). g is interpolated to the faces between pixels, and J
    is the difference between opposite faces over the pixel size. The currents through a line of
    pixels therefore add up exactly to the difference in g between its ends. If g is given as pixel
    means, the error inside the sample is of fourth order. No current appears outside the sample.

    Parameters
    ----------
    sample
        A map that is True where current may flow; all True for a plain rectangle.
    pixel, edges, dtype
        As for `BiotSavart`.

    Examples
    --------
    A g that grows by 1 mA for each µm along y is a uniform current along x.

    >>> import numpy as np
    >>> from savart.operators import Current
    >>> y, x = np.indices((6, 6))
    >>> jx, jy = Current(np.ones((6, 6), bool), pixel=1e-6) @ (1e-3 * y)
    >>> print(f"jx = {jx.mean():.0f} A/m, |jy| = {abs(jy).max():.0f} A/m")
    jx = 1000 A/m, |jy| = 0 A/m
    """

    def __init__(
        self,
        sample: ArrayLike,
        *,
        pixel: float | tuple[float, float],
        edges: str = "open",
        dtype: DTypeLike = np.float64,
    ) -> None:
        inside, dtype = check_sample(sample, edges, dtype)
        dx, dy = check_pixel(pixel)
        self._inside = inside
        self._edges = edges
        self._scales = (1 / dy, -1 / dx)
        self._splits: list[Array] = []
        self._interior: list[Array] = []
        for axis in (0, 1):
            wide = _padded(inside, axis, 2, edges)
            far_before, before, after, far_after = (
                wide[part(axis, start, start - 3 or None)] for start in range(4)
            )
            # Twice the fraction of the step at each face that occurs in the pixel before it. At the
            # sample's edge the whole step occurs in the pixel inside.
            self._splits.append(1 + before.astype(np.int8) - after)
            interior = far_before & before & after & far_after
            if edges == "open":
                interior[part(axis, None, 2)] = interior[part(axis, -2, None)] = False
            self._interior.append(interior)
        super().__init__(dtype=dtype, dims=inside.shape, dimsd=(2, *inside.shape))

    def _matvec(self, x: Array) -> Array:
        g = x.astype(np.result_type(x, self.dtype), copy=False).reshape(self.dims)
        out = np.empty(self.dimsd, g.dtype)
        for axis, scale in enumerate(self._scales):
            steps = _steps(g, axis, self._edges)
            if self._edges == "open":  # extrapolate the slope to the edge of the map
                first, last = self._inside_at_ends(axis)
                steps[part(axis, None, 1)] = steps[part(axis, 1, 2)] * first
                steps[part(axis, -1, None)] = steps[part(axis, -2, -1)] * last
            # `rise` is twice the difference between g on a face and g in the pixel before it.
            rise = self._step_change(steps, axis)
            rise *= self._interior[axis]
            rise *= -1 / 6
            rise += steps * self._splits[axis]
            np.subtract(rise[part(axis, 1, None)], rise[part(axis, None, -1)], out=out[axis])
            out[axis] *= 0.5
            out[axis] += steps[part(axis, None, -1)]
            out[axis] *= scale
        return out.ravel()

    def _rmatvec(self, x: Array) -> Array:
        currents = x.astype(np.result_type(x, self.dtype), copy=False).reshape(self.dimsd)
        g = np.zeros(self.dims, currents.dtype)
        for axis, scale in enumerate(self._scales):
            current = currents[axis] * scale
            rise = _diff_adjoint(current, axis) * 0.5
            steps = rise * self._splits[axis]
            steps -= self._step_change_adjoint(rise * self._interior[axis], axis) / 6
            steps[part(axis, None, -1)] += current
            if self._edges == "open":
                first, last = self._inside_at_ends(axis)
                steps[part(axis, 1, 2)] += steps[part(axis, None, 1)] * first
                steps[part(axis, -2, -1)] += steps[part(axis, -1, None)] * last
            g += _steps_adjoint(steps, axis, self._edges)
        return g.ravel()

    def _inside_at_ends(self, axis: int) -> tuple[Array, Array]:
        return self._inside[part(axis, None, 1)], self._inside[part(axis, -1, None)]

    def _step_change(self, steps: Array, axis: int) -> Array:
        """For each face, the step at the next face minus that at the previous one."""
        change = np.empty_like(steps)
        inner = change[part(axis, 1, -1)]
        np.subtract(steps[part(axis, 2, None)], steps[part(axis, None, -2)], out=inner)
        second, penultimate = steps[part(axis, 1, 2)], steps[part(axis, -2, -1)]
        wraps = self._edges == "periodic"
        change[part(axis, None, 1)] = second - (penultimate if wraps else -second)
        change[part(axis, -1, None)] = (second if wraps else -penultimate) - penultimate
        return change

    def _step_change_adjoint(self, change: Array, axis: int) -> Array:
        steps = np.zeros_like(change)
        steps[part(axis, 2, None)] += change[part(axis, 1, -1)]
        steps[part(axis, None, -2)] -= change[part(axis, 1, -1)]
        first, last = change[part(axis, None, 1)], change[part(axis, -1, None)]
        wraps = self._edges == "periodic"
        steps[part(axis, 1, 2)] += first + (last if wraps else first)
        steps[part(axis, -2, -1)] -= last + (first if wraps else last)
        return steps


class Smoothness(LinearOperator):
    """Maps g to the stack (∂²g/∂y², ∂²g/∂x², √2 ∂²g/∂x∂y) inside the sample.

    This is the regularisation operator L. Its squared norm measures how much the current varies:

        ‖Lg‖² = Σ |∇J|² = Σ (∂²g/∂x²)² + (∂²g/∂y²)² + 2 (∂²g/∂x∂y)².

    The jump of J at the sample's edge, and at closed edges of the map, is not penalised. With
    periodic or mirrored edges and no mask, ‖Lg‖ equals the norm of the Laplacian of g (Feldmann's
    Eq. 8).

    Parameters
    ----------
    sample
        A map that is True where current may flow; all True for a plain rectangle.
    weights
        A map by which each pixel's derivatives are multiplied. The mixed derivative lies on a
        corner, and takes the mean of the four pixels there.
    pixel, edges, dtype
        As for `BiotSavart`.

    Examples
    --------
    A uniform current is not penalised, and one that varies is.

    >>> import numpy as np
    >>> from savart.operators import Smoothness
    >>> L = Smoothness(np.ones((5, 5), bool), pixel=1.0)
    >>> y, x = np.indices((5, 5))
    >>> print(abs(L @ (3 * x + y)).max())
    0.0
    >>> print((L @ y**2)[0, 2, 2])
    2.0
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
            wide = _padded(inside, axis, 1, edges)
            rim = wide[part(axis, 1, None)] != wide[part(axis, None, -1)]
            # The sample's edge (`rim`) lies half a pixel from the last pixel centre, so a step
            # across it means twice the slope.
            self._slopes.append((1 + rim).astype(dtype) if rim.any() else np.ones((), dtype))
            at_rim = rim[part(axis, 1, None)] | rim[part(axis, None, -1)]
            self._weights[axis] = inside
            self._weights[axis][at_rim] *= _RIM_WEIGHT
            self._weights[axis] /= size**2
            if edges == "open":
                self._weights[axis][part(axis, None, 1)] = 0
                self._weights[axis][part(axis, -1, None)] = 0
        wide = _padded(_padded(inside, 0, 1, edges), 1, 1, edges)[1:, 1:]
        self._weights[2] = wide[1:, 1:] & wide[1:, :-1] & wide[:-1, 1:] & wide[:-1, :-1]
        self._weights[2] *= np.sqrt(2) / (dx * dy)
        if weights is not None:
            if np.shape(weights) != inside.shape:
                raise InputError(f"weights must be a map of shape {inside.shape}.")
            factors = real_array("weights", weights)
            self._weights[:2] *= factors
            self._weights[2] *= corner_mean(factors, -1)
        super().__init__(dtype=dtype, dims=inside.shape, dimsd=self._weights.shape)

    def _matvec(self, x: Array) -> Array:
        g = x.astype(np.result_type(x, self.dtype), copy=False).reshape(self.dims)
        out = np.empty(self.dimsd, g.dtype)
        for axis, slope in enumerate(self._slopes):
            steps = _steps(g, axis, self._edges)
            if slope.ndim:
                steps *= slope
            np.subtract(steps[part(axis, 1, None)], steps[part(axis, None, -1)], out=out[axis])
        out[2] = _steps(steps[:, 1:], 0, self._edges)[1:]
        out *= self._weights
        return out.ravel()

    def _rmatvec(self, x: Array) -> Array:
        weighted = x.reshape(self.dimsd) * self._weights
        along_y, along_x = (_diff_adjoint(weighted[axis], axis) for axis in (0, 1))
        along_x[:, 1:] += _steps_adjoint(np.pad(weighted[2], [(1, 0), (0, 0)]), 0, self._edges)
        for steps, slope in zip((along_y, along_x), self._slopes, strict=True):
            if slope.ndim:
                steps *= slope
        g = _steps_adjoint(along_y, 0, self._edges)
        g += _steps_adjoint(along_x, 1, self._edges)
        return g.ravel()

    def normal_diagonal(self) -> Array:
        """The diagonal of LᵀL as a map. It is exact except in the map's outermost pixels."""
        squares = self._weights.astype(float) ** 2
        corners = np.pad(squares[2], [(1, 0), (1, 0)])
        diagonal = corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1]
        for axis, slope in enumerate(self._slopes):
            before, after = part(axis, None, -1), part(axis, 1, None)
            low, high = (slope[before], slope[after]) if slope.ndim else (slope, slope)
            rows = _padded(squares[axis], axis, 1, "closed")
            diagonal += (low + high) ** 2 * squares[axis]
            diagonal += low**2 * rows[part(axis, None, -2)] + high**2 * rows[part(axis, 2, None)]
        return diagonal

    def tosparse(self) -> sparse.csr_array:
        """L as a sparse matrix."""
        blocks = []
        for axis, (size, slope) in enumerate(zip(self.dims, self._slopes, strict=True)):
            steps = _matrix_along(_steps(np.eye(size), 0, self._edges), axis, self.dims)
            if slope.ndim:
                steps = sparse.diags_array(slope.ravel()) @ steps
            blocks.append(_matrix_along(np.diff(np.eye(size + 1), axis=0), axis, self.dims) @ steps)
        ahead = [sparse.csr_array(_steps(np.eye(size), 0, self._edges)[1:]) for size in self.dims]
        stacked = sparse.vstack([*blocks, sparse.kron(*ahead)])
        matrix = sparse.csr_array(sparse.diags_array(self._weights.ravel()) @ stacked)
        matrix.eliminate_zeros()
        return matrix

    @staticmethod
    def spectrum(u: Array, v: Array, pixel: tuple[float, float]) -> Array:
        """‖Lg‖/‖g‖ for plane waves, indexed [v, u], with `u` and `v` in radians per pixel.

        It is 4 sin²(u/2) / dx² + 4 sin²(v/2) / dy², as in Feldmann's Eq. 12.
        """
        return (2 * np.sin(u / 2) / pixel[0]) ** 2 + (2 * np.sin(v / 2) / pixel[1])[:, None] ** 2


def corner_mean(values: Array, shift: int) -> Array:
    """Average from corners to pixels (`shift` 1), or from pixels to corners (−1), the adjoint.

    Corner [i, j] follows pixel [i, j] along both axes. The last ones wrap round.
    """
    pairs = values + np.roll(values, shift, 0)
    return (pairs + np.roll(pairs, shift, 1)) / 4


def part(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    """The index that takes `start:stop` along `axis` of a map."""
    return (slice(None),) * axis + (slice(start, stop),)


def _padded(values: Array, axis: int, width: int, edges: str) -> Array:
    """Extend a map by `width` pixels at both ends of `axis`, by the boundary condition."""
    widths = [(width, width) if a == axis else (0, 0) for a in range(values.ndim)]
    return np.pad(values, widths, mode=_PAD_MODES[edges])  # type: ignore[call-overload]


def _steps(g: Array, axis: int, edges: str) -> Array:
    """The step in g across each of the n + 1 faces along `axis`, the outer two included."""
    steps = np.empty([size + (a == axis) for a, size in enumerate(g.shape)], g.dtype)
    np.subtract(g[part(axis, 1, None)], g[part(axis, None, -1)], out=steps[part(axis, 1, -1)])
    first, last = part(axis, None, 1), part(axis, -1, None)
    if edges == "closed":
        steps[first], steps[last] = g[first], -g[last]
    else:
        steps[first] = steps[last] = g[first] - g[last] if edges == "periodic" else 0
    return steps


def _steps_adjoint(steps: Array, axis: int, edges: str) -> Array:
    """The adjoint of `_steps`. It overwrites the two outer faces in `steps`."""
    first, last = part(axis, None, 1), part(axis, -1, None)
    if edges != "closed":
        steps[first] = steps[last] = steps[first] + steps[last] if edges == "periodic" else 0
    return steps[part(axis, None, -1)] - steps[part(axis, 1, None)]


def _diff_adjoint(values: Array, axis: int) -> Array:
    """The adjoint of `np.diff`."""
    steps = _steps(values, axis, "closed")
    return np.negative(steps, out=steps)


def _matrix_along(line: Array, axis: int, shape: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that applies `line` along `axis` of a flattened map of `shape`."""
    other = sparse.eye_array(shape[1 - axis])
    factors = (other, sparse.csr_array(line)) if axis else (sparse.csr_array(line), other)
    return sparse.kron(*factors, format="csr")
