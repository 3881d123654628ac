"""Polynomial interpolation from a lattice, and between heights."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.typing import DTypeLike
from scipy import sparse

from savart._types import Array


def lagrange_weights(nodes: Array, places: Array) -> Array:
    """The share [place, node] that each node's value has in the polynomial through them all."""
    weights = np.ones((nodes.size, places.size))
    for i, j in np.ndindex(nodes.size, nodes.size):
        if i != j:
            weights[i] *= (places - nodes[j]) / (nodes[i] - nodes[j])
    return weights.T


def stencils(places: Array, size: int, width: int) -> tuple[Array, Array]:
    """For each place, the `width` nearest nodes of `range(size)` and their weights."""
    first = np.clip(np.floor(places) - width // 2 + 1, 0, size - width).astype(np.int32)
    steps = np.arange(width, dtype=np.int32)
    return first[:, None] + steps, lagrange_weights(steps, places - first)


def sampling_matrix(
    places: Array, shape: tuple[int, int], width: int, dtype: DTypeLike
) -> sparse.csr_array:
    """Interpolates a flattened map at `places` (x, y), in pixels."""
    columns, along_x = stencils(places[:, 0], shape[1], width)
    rows, along_y = stencils(places[:, 1], shape[0], width)
    weights = along_y.astype(dtype)[:, :, None] * along_x.astype(dtype)[:, None]
    pixels = rows[:, :, None] * shape[1] + columns[:, None]
    starts = np.arange(
        0, weights.size + 1, width**2, dtype=np.int32 if weights.size < 2**31 else int
    )
    return sparse.csr_array(
        (weights.ravel(), pixels.ravel(), starts), (len(places), shape[0] * shape[1])
    )


def height_layers(heights: Array, tolerance: float) -> tuple[Array, Array]:
    """A few heights, and the shares [point, layer] that give the field at each of `heights`."""
    layers, shares = [], []
    for side in np.unique(np.sign(heights)):
        here = np.sign(heights) == side
        logs = np.log(np.abs(heights[here]))
        middle, half = (logs.max() + logs.min()) / 2, max(np.ptp(logs) / 2, 1e-300)
        # The field is analytic within π/2 of real log heights, which sets Chebyshev's rate.
        count = int(np.ceil(np.log(30 / tolerance) / np.arcsinh(1.3 / half)))
        nodes = chebpts1(count)
        layers.append(side * np.exp(middle + half * nodes))
        shares.append(np.zeros((heights.size, count)))
        shares[-1][here] = lagrange_weights(nodes, (logs - middle) / half)
    return np.concatenate(layers), np.hstack(shares)
