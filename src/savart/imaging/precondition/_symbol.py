"""The part of the preconditioner that is built around the Fourier symbol, for a uniform penalty."""

from functools import partial

import numpy as np
from scipy import fft

from savart._types import Apply, Array
from savart.imaging.model._model import Model
from savart.imaging.precondition._gaps import gap_correction
from savart.imaging.precondition._rim import RimCorrection
from savart.operators import Smoothness
from savart.solvers import Transform

_MARGIN = 12  # pixels between closed edges and the mirror of the cosine transform


class Symbol:
    """Divides each mode by its symbol, with corrections for rims and gaps."""

    def __init__(self, model: Model, penalty: Smoothness, lines: str | None) -> None:
        """`lines` of the grid have a free offset."""
        geometry, inside, edges, dtype = model.geometry, model.cells, model.edges, penalty.dtype
        self._inside, self._mask, self._dtype, self._pixel = (
            inside,
            model.mask,
            dtype,
            geometry.pixel,
        )
        # The margins' own damping holds g there as data would, also beside a gap.
        self._in_frame = (
            inside & geometry.widen(np.ones(geometry.shape, bool), "constant")[model.window]
        )
        margin = _MARGIN if edges == "closed" else 0
        ny, nx = (
            fft.next_fast_len(n + 2 * margin, real=True) if margin else n for n in inside.shape
        )
        self._place = np.s_[margin : margin + inside.shape[0], margin : margin + inside.shape[1]]
        self._transform = Transform((ny, nx), periodic=edges == "periodic")
        u, v = self._transform.frequencies()
        self._gain = geometry.kernel.gain(u, v)
        self._cost = Smoothness.spectrum(u, v, geometry.pixel) ** 2
        if edges == "closed":
            self._gain[0, 0] = max(self._gain[0, 0], self._gain[0, 1], self._gain[1, 0])
        if lines is not None and not geometry.is_masked and not margin:
            self._gain[np.s_[1:, 0] if lines == "rows" else np.s_[0, 1:]] = 0
        self.mean_gain, self._rim = float(self._gain.mean()), None
        if edges == "closed" or model.mask is not None:
            self._rim = RimCorrection(penalty, inside, geometry.pixel, edges, model.mask)

    def at(self, squared_weights: Array | None, lam: float, current_weight: float = 0.0) -> Apply:
        """For a map of W² on the cells. A `current_weight` adds that multiple of Σ|J|²."""
        penalty, gaps, typical = lam * self._cost, None, 1.0
        if current_weight:
            penalty += current_weight * np.sqrt(self._cost)
        if squared_weights is not None:
            typical = float(squared_weights[self._inside].mean()) or 1.0
            if not self._transform.periodic:
                weights = np.full(self._transform.shape, np.nan)
                weights[self._place] = np.where(self._in_frame, squared_weights, np.nan)
                gaps, typical = gap_correction(
                    weights, self._gain, penalty, self._pixel, self._dtype
                )
        symbol, floor = (
            self._gain + penalty / typical,
            np.finfo(self._dtype).eps ** 2 * self._gain.max(),
        )
        root = np.where(symbol > 0, np.maximum(symbol, floor) ** -0.5, 0).astype(self._dtype)
        # Added, not chained: where a gap meets the frame, each would amplify the other.
        complete: Apply = partial(self._sandwich, root, gaps)
        if self._rim is not None and lam:
            rest = self.mean_gain + current_weight * np.sqrt(self._cost.mean()) / typical
            complete = self._rim.around(complete, lam / typical, rest)
        return complete if typical == 1 else lambda residual: complete(residual) / typical

    def _sandwich(self, root: Array, gaps: Apply | None, residual: Array) -> Array:
        """Add what `gaps` makes of the modes, between two factors of the symbol's inverse root."""
        spread = residual if self._mask is None else self._mask.matvec(residual)
        g = spread.reshape(self._inside.shape).astype(self._dtype, copy=False)
        if g.shape != self._transform.shape:
            g, inner = np.zeros(self._transform.shape, self._dtype), g
            g[self._place] = inner
        modes = self._transform.forward(g)
        modes *= root
        if gaps is not None:
            added = gaps(modes)
            modes[: added.shape[0], : added.shape[1]] += added
        modes *= root
        x = self._transform.backward(modes)[self._place].ravel()
        return x if self._mask is None else self._mask.rmatvec(x)
