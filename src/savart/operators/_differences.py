"""Differences between neighbouring pixels, with their adjoints, for every kind of edge."""

import numpy as np
from scipy import sparse

from savart._types import Array

PAD_MODES = {"open": "edge", "closed": "constant", "mirror": "symmetric", "periodic": "wrap"}


def part(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    """The index that cuts `axis` of a map."""
    return (slice(None),) * axis + (slice(start, stop),)


def padded(values: Array, axis: int, width: int, edges: str) -> Array:
    widths = [(width, width) if a == axis else (0, 0) for a in range(values.ndim)]
    return np.pad(values, widths, mode=PAD_MODES[edges])  # type: ignore[call-overload]


def faces(g: Array, axis: int, edges: str) -> Array:
    """The step in g across each of the n + 1 faces along `axis`, the frame's two included."""
    steps = np.empty([size + (a == axis) for a, size in enumerate(g.shape)], g.dtype)
    np.subtract(g[part(axis, 1, None)], g[part(axis, None, -1)], out=steps[part(axis, 1, -1)])
    first, last = part(axis, None, 1), part(axis, -1, None)
    if edges == "closed":
        steps[first], steps[last] = g[first], -g[last]
    else:
        steps[first] = steps[last] = g[first] - g[last] if edges == "periodic" else 0
    return steps


def faces_adjoint(steps: Array, axis: int, edges: str) -> Array:
    """The adjoint of `faces`. It overwrites the frame's faces in `steps`."""
    first, last = part(axis, None, 1), part(axis, -1, None)
    if edges != "closed":
        steps[first] = steps[last] = steps[first] + steps[last] if edges == "periodic" else 0
    return steps[part(axis, None, -1)] - steps[part(axis, 1, None)]


def diff_adjoint(values: Array, axis: int) -> Array:
    """The adjoint of `np.diff`."""
    steps = faces(values, axis, "closed")
    return np.negative(steps, out=steps)


def matrix_along(line: Array, axis: int, shape: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that applies `line` along `axis` of a flattened map of `shape`."""
    other = sparse.eye_array(shape[1 - axis])
    factors = (other, sparse.csr_array(line)) if axis else (sparse.csr_array(line), other)
    return sparse.kron(*factors, format="csr")
