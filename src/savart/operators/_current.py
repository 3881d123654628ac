"""The current that belongs to a stream function."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from savart._checks import check_pixel
from savart._types import Array
from savart.operators._differences import diff_adjoint, faces, faces_adjoint, padded, part
from savart.operators._options import check_sample


class Current(LinearOperator):
    """Maps g to (jx, jy) = (∂g/∂y, −∂g/∂x), averaged over each pixel.

    It takes differences of g on the pixels' faces, so the currents through a row of pixels sum
    to the step in g across it. Inside the sample it is of fourth order, for g given as pixel
    means. It puts no current outside.

    Parameters
    ----------
    sample
        True where current may flow; all True for a plain rectangle.
    pixel, edges, dtype
        As for `BiotSavart`.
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
        self._inside, self._edges, self._scales = inside, edges, (1 / dy, -1 / dx)
        self._shares: list[Array] = []
        self._smooth: list[Array] = []
        for axis in (0, 1):
            wide = padded(inside, axis, 2, edges)
            far_before, before, after, far_after = (
                wide[part(axis, start, start - 3 or None)] for start in range(4)
            )
            # In halves: how much of a face's step belongs to the pixel before it.
            self._shares.append(1 + before.astype(np.int8) - after)
            smooth = far_before & before & after & far_after
            if edges == "open":
                smooth[part(axis, None, 2)] = smooth[part(axis, -2, None)] = False
            self._smooth.append(smooth)
        super().__init__(dtype=dtype, dims=inside.shape, dimsd=(2, *inside.shape))

    def _matvec(self, x: Array) -> Array:
        g = x.astype(np.result_type(x, self.dtype), copy=False).reshape(self.dims)
        out = np.empty(self.dimsd, g.dtype)
        for axis, scale in enumerate(self._scales):
            steps = faces(g, axis, self._edges)
            if self._edges == "open":  # the slope carries on to the frame
                first, last = self._inside_at_frame(axis)
                steps[part(axis, None, 1)] = steps[part(axis, 1, 2)] * first
                steps[part(axis, -1, None)] = steps[part(axis, -2, -1)] * last
            # Twice the rise of g from the centre before each face to the face.
            rise = self._bend(steps, axis)
            rise *= self._smooth[axis]
            rise *= -1 / 6
            rise += steps * self._shares[axis]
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
            rise = diff_adjoint(current, axis) * 0.5
            steps = rise * self._shares[axis]
            steps -= self._bend_adjoint(rise * self._smooth[axis], axis) / 6
            steps[part(axis, None, -1)] += current
            if self._edges == "open":
                first, last = self._inside_at_frame(axis)
                steps[part(axis, 1, 2)] += steps[part(axis, None, 1)] * first
                steps[part(axis, -2, -1)] += steps[part(axis, -1, None)] * last
            g += faces_adjoint(steps, axis, self._edges)
        return g.ravel()

    def _inside_at_frame(self, axis: int) -> tuple[Array, Array]:
        return self._inside[part(axis, None, 1)], self._inside[part(axis, -1, None)]

    def _bend(self, steps: Array, axis: int) -> Array:
        """The step at the next face less that at the previous one."""
        bend = np.empty_like(steps)
        inner = bend[part(axis, 1, -1)]
        np.subtract(steps[part(axis, 2, None)], steps[part(axis, None, -2)], out=inner)
        second, penultimate = steps[part(axis, 1, 2)], steps[part(axis, -2, -1)]
        wraps = self._edges == "periodic"
        bend[part(axis, None, 1)] = second - (penultimate if wraps else -second)
        bend[part(axis, -1, None)] = (second if wraps else -penultimate) - penultimate
        return bend

    def _bend_adjoint(self, bend: Array, axis: int) -> Array:
        steps = np.zeros_like(bend)
        steps[part(axis, 2, None)] += bend[part(axis, 1, -1)]
        steps[part(axis, None, -2)] -= bend[part(axis, 1, -1)]
        first, last = bend[part(axis, None, 1)], bend[part(axis, -1, None)]
        wraps = self._edges == "periodic"
        steps[part(axis, 1, 2)] += first + (last if wraps else first)
        steps[part(axis, -2, -1)] -= last + (first if wraps else last)
        return steps
