"""Polynomial interpolation from a lattice, and between heights."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.typing import DTypeLike
from scipy import sparse

from savart._types import Array


def lagrange_weights(nodes: Array, positions: Array) -> Array:
    """The weights [position, node] that evaluate the polynomial through the nodes' values."""
    weights = np.ones((nodes.size, positions.size))
    for i, j in np.ndindex(nodes.size, nodes.size):
        if i != j:
            weights[i] *= (positions - nodes[j]) / (nodes[i] - nodes[j])
    return weights.T


def stencils(positions: Array, size: int, width: int) -> tuple[Array, Array]:
    """For each position, the `width` nearest nodes of `range(size)` and their weights."""
    first = np.clip(np.floor(positions) - width // 2 + 1, 0, size - width).astype(np.int32)
    steps = np.arange(width, dtype=np.int32)
    return first[:, None] + steps, lagrange_weights(steps, positions - first)


def sampling_matrix(
    positions: Array, shape: tuple[int, int], width: int, dtype: DTypeLike
) -> sparse.csr_array:
    """The matrix that interpolates a flattened map at `positions` (x, y), in pixels."""
    columns, along_x = stencils(positions[:, 0], shape[1], width)
    rows, along_y = stencils(positions[:, 1], shape[0], width)
    weights = along_y.astype(dtype)[:, :, None] * along_x.astype(dtype)[:, None]
    pixels = rows[:, :, None] * shape[1] + columns[:, None]
    index = np.int32 if weights.size < 2**31 else int
    starts = np.arange(0, weights.size + 1, width**2, dtype=index)
    size = len(positions), shape[0] * shape[1]
    return sparse.csr_array((weights.ravel(), pixels.ravel(), starts), size)


def height_layers(heights: Array, tolerance: float) -> tuple[Array, Array]:
    """A few heights, and the weights [point, layer] that interpolate from them to `heights`."""
    layers, weights = [], []
    for side in np.unique(np.sign(heights)):
        here = np.sign(heights) == side
        logs = np.log(np.abs(heights[here]))
        middle = (logs.max() + logs.min()) / 2
        half = max(np.ptp(logs) / 2, 1e-300)
        # As a function of log(height), the field is analytic within π/2 of the real axis. That
        # sets the rate at which Chebyshev interpolation converges.
        count = int(np.ceil(np.log(30 / tolerance) / np.arcsinh(1.3 / half)))
        nodes = chebpts1(count)
        layers.append(side * np.exp(middle + half * nodes))
        weights.append(np.zeros((heights.size, count)))
        weights[-1][here] = lagrange_weights(nodes, (logs - middle) / half)
    return np.concatenate(layers), np.hstack(weights)
