"""An approximate inverse of KᵀW²K + λLᵀL, built around its Fourier symbol."""

from functools import partial

import numpy as np
from scipy import fft

from savart._types import Apply, Array
from savart.imaging.model._model import Model
from savart.imaging.precondition._corners import CornerCorrection
from savart.imaging.precondition._frame import FrameCorrection
from savart.imaging.precondition._gaps import gap_correction
from savart.imaging.precondition._rim import RimCorrection
from savart.operators import Smoothness
from savart.solvers import Transform

_MARGIN = 12  # pixels between closed edges and the mirror of the cosine transform


class Preconditioner:
    """Divides each mode by its symbol, with corrections for open edges, rims and gaps."""

    def __init__(self, model: Model, penalty: Smoothness, lines: str | None) -> None:
        """`lines` of the grid have a free offset."""
        geometry, inside, edges, dtype = model.geometry, model.cells, model.edges, penalty.dtype
        self._inside, self._mask, self._dtype, self._pixel = (
            inside,
            model.mask,
            dtype,
            geometry.pixel,
        )
        self._window = model.window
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
        free_sides = [(inside[:, [0, -1]].mean() > 0.5), (inside[[0, -1]].mean() > 0.5)]
        self._frames = [
            FrameCorrection(geometry, (ny, nx), across=direction, dtype=dtype)
            for direction in (0, 1)
            if edges == "open" and free_sides[direction]
        ]
        is_plain = edges == "open" and model.mask is None and geometry.kernel.is_even
        self._corners = self._rim = None
        if is_plain:
            K = model.field(dtype.type) if model.scan.is_grid else model.on_grid()
            unit = model.symbols.lam_bounds[0]
            self._corners = CornerCorrection(K, penalty, geometry.shape, unit)
        if edges == "closed" or model.mask is not None:
            self._rim = RimCorrection(penalty, inside, geometry.pixel, edges, model.mask)

    def at(self, squared: Array | None, lam: float, current_weight: float = 0.0) -> Apply:
        """For a map of W², and one λ. A `current_weight` adds that multiple of Σ|J|²."""
        squared_weights = None if squared is None else squared[self._window]
        penalty, gaps, typical = lam * self._cost, None, 1.0
        if current_weight:
            penalty += current_weight * np.sqrt(self._cost)
        if squared_weights is not None:
            typical = float(squared_weights[self._inside].mean()) or 1.0
            if not self._transform.periodic:
                weights = np.full(self._transform.shape, np.nan)
                weights[self._place] = np.where(self._inside, squared_weights, np.nan)
                gaps, typical = gap_correction(
                    weights, self._gain, penalty, self._pixel, self._dtype
                )
        root, complete = self._by_symbol(penalty / typical, lam / typical)
        if self._corners is not None and lam and not current_weight:
            complete = self._corners.around(
                complete, lam / typical, lambda at: self._by_symbol(at * self._cost, at)[1]
            )
        if self._rim is not None and lam:
            rest = self._gain.mean() + current_weight * np.sqrt(self._cost.mean()) / typical
            complete = self._rim.around(complete, lam / typical, rest)
        if gaps is None:
            return complete if typical == 1 else lambda residual: complete(residual) / typical
        # Added, not chained: where a gap meets the frame, each would amplify the other.
        in_gaps = partial(self._sandwich, root, gaps)
        return lambda residual: (complete(residual) + in_gaps(residual)) / typical

    def _by_symbol(self, penalty: Array, lam: float) -> tuple[Array, Apply]:
        """The symbol's inverse root, and its inverse with the open edges' correction."""
        symbol, floor = self._gain + penalty, np.finfo(self._dtype).eps ** 2 * self._gain.max()
        root = np.where(symbol > 0, np.maximum(symbol, floor) ** -0.5, 0).astype(self._dtype)
        frames = [frame.at(symbol, lam) for frame in self._frames]

        def at_frames(modes: Array) -> Array:
            for correct in (*frames, *frames[::-1]):
                correct(modes)
            return modes

        return root, partial(self._sandwich, root, at_frames)

    def _sandwich(self, root: Array, middle: Apply, residual: Array) -> Array:
        """Apply `middle` to the modes, between two factors of the symbol's inverse root."""
        spread = residual if self._mask is None else self._mask.matvec(residual)
        g = np.zeros(self._transform.shape, self._dtype)
        g[self._place] = spread.reshape(self._inside.shape)
        modes = self._transform.forward(g)
        modes *= root
        modes = middle(modes)
        modes *= root[: modes.shape[0], : modes.shape[1]]
        x = self._transform.backward(modes)[self._place].ravel()
        return x if self._mask is None else self._mask.rmatvec(x)
