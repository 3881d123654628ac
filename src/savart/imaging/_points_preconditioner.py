"""The preconditioner for points that leave wide areas of the grid without data.

A rotated scan's empty corners free more modes than `gap_correction`'s sparse stand-in can
follow. Here Woodbury's term for them is exact, on a grid no finer than the fit resolves.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft
from scipy.linalg import cho_factor, cho_solve

from savart._types import Array
from savart.imaging._gap_correction import _block_means
from savart.imaging._model import Model
from savart.imaging._setup import Setup
from savart.operators._cell import mean_gain
from savart.operators._smoothness import smoothness_spectrum
from savart.solvers._problem import Apply

_DEAD = 0.3  # of the typical weight
_MOST_DEAD_CELLS = 2500


class PointsPreconditioner:
    """Maps λ to an approximate inverse, for a map of the W² that falls in each pixel."""

    def __init__(self, model: Model, setup: Setup, squared_weights: Array, typical: float) -> None:
        self._model, self._shares, self._typical = model, squared_weights / typical, typical
        self._inside = setup.inside(squared_weights.shape)
        v, u = (np.pi * np.arange(size) / size for size in squared_weights.shape)
        self._gain = mean_gain(setup.cells(), u, v)
        self._cost = smoothness_spectrum(u, v, setup.pixel) ** 2

    def __call__(self, lam: float) -> Apply:
        complete = self._model.preconditioner.given(None)(lam / self._typical)
        gaps = self._gap_term(lam / self._typical)
        if gaps is None:
            return lambda residual: complete(residual) / self._typical
        return lambda residual: (complete(residual) + gaps(residual)) / self._typical

    def _gap_term(self, lam: float) -> Callable[[Array], Array] | None:
        resolved = self._gain > 0.3 * lam * self._cost
        sizes = np.array([np.flatnonzero(resolved.any(axis=a)).max(initial=3) + 1 for a in (1, 0)])
        while True:
            shares = _block_means(np.where(self._inside, self._shares, 1), (sizes[0], sizes[1]))
            dead = shares < _DEAD
            if dead.sum() <= _MOST_DEAD_CELLS:
                break
            sizes = np.ceil(sizes * 0.9).astype(int)
        if not dead.any():
            return None
        band = np.s_[: sizes[0], : sizes[1]]
        gain, penalty = self._gain[band], lam * self._cost[band]
        symbol = np.where(gain + penalty > 0, gain + penalty, np.inf)
        lost = penalty / symbol
        lost[0, 0] = min(lost[0, 1], lost[1, 0])
        inner = _between(dead, np.maximum(lost, 1e-12))
        inner[np.diag_indices_from(inner)] += shares[dead] / (1 - shares[dead])
        factor = cho_factor(inner, overwrite_a=True, check_finite=False)
        to_field = np.sqrt(gain) / symbol

        def apply(residual: Array) -> Array:
            modes = fft.dctn(self._model.stream(residual), norm="ortho")[band]
            field, patches = fft.idctn(modes * to_field, norm="ortho"), np.zeros(dead.shape)
            patches[dead] = cho_solve(factor, field[dead], check_finite=False)
            modes = fft.dctn(patches, norm="ortho") * to_field
            return self._model.unknowns(fft.idctn(modes, s=self._gain.shape, norm="ortho"))

        return apply


def _between(cells: Array, symbol: Array) -> Array:
    """The matrix, among the chosen `cells`, of the filter that has this cosine `symbol`."""
    ny, nx = cells.shape
    kernel = fft.idctn(np.pad(symbol, (0, 1)), type=1)
    kernel = np.pad(kernel, [(0, ny - 1), (0, nx - 1)], mode="reflect")
    # Each cell is seen directly, and in the mirror at the frame.
    places = np.array(np.nonzero(cells), np.int32)
    rows, columns = ((abs(i[:, None] - i), i[:, None] + i + 1) for i in places)
    matrix = np.zeros(rows[0].shape)
    for j, i in product(rows, columns):
        matrix += kernel[j, i]
    return matrix
