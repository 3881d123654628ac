"""An approximate inverse of KᵀW²K + λLᵀL, built around its Fourier symbol."""

from functools import partial

import numpy as np
from pylops import LinearOperator

from savart._types import Array
from savart.imaging._corner_correction import CornerCorrection
from savart.imaging._frame_correction import FrameCorrection
from savart.imaging._gap_correction import gap_correction
from savart.imaging._rim_correction import RimCorrection
from savart.imaging._setup import Setup
from savart.operators._cell import mean_gain
from savart.operators._convolution import fast_size
from savart.operators._smoothness import smoothness_spectrum
from savart.solvers._fourier import Transform
from savart.solvers._problem import Apply

_MARGIN = 12  # pixels between closed edges and the mirror of the cosine transform


class Preconditioner:
    """Divides each mode by its symbol, with corrections for open edges, rims and gaps."""

    def __init__(
        self,
        setup: Setup,
        inside: Array,
        edges: str,
        mask: LinearOperator | None,
        dtype: np.dtype,
        corners: CornerCorrection | None,
        rim: RimCorrection | None,
    ) -> None:
        self._inside, self._mask, self._dtype, self._pixel = inside, mask, dtype, setup.pixel
        margin = _MARGIN if edges == "closed" else 0
        ny, nx = (fast_size(n + 2 * margin) if margin else n for n in inside.shape)
        self._place = np.s_[margin : margin + inside.shape[0], margin : margin + inside.shape[1]]
        self._transform = Transform((ny, nx), periodic=edges == "periodic")
        u, v = self._transform.frequencies()
        self._gain = mean_gain(setup.cells, u, v)
        self._cost = smoothness_spectrum(u, v, setup.pixel) ** 2
        if edges == "closed":
            self._gain[0, 0] = max(self._gain[0, 0], self._gain[0, 1], self._gain[1, 0])
        if setup.line_offsets is not None and not setup.is_masked and not margin:
            self._gain[np.s_[1:, 0] if setup.line_offsets == "rows" else np.s_[0, 1:]] = 0
        free_sides = [(inside[:, [0, -1]].mean() > 0.5), (inside[[0, -1]].mean() > 0.5)]
        self._frames = [
            FrameCorrection(setup, (ny, nx), across=direction, dtype=dtype)
            for direction in (0, 1)
            if edges == "open" and free_sides[direction]
        ]
        self._corners, self._rim = corners, rim

    def at(self, squared_weights: Array | None, lam: float, current_weight: float = 0.0) -> Apply:
        """For a map of W² over the window, and one λ.

        A `current_weight` adds that multiple of Σ|J|² to the objective.
        """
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
        symbol = self._gain + penalty / typical
        floor = np.finfo(self._dtype).eps ** 2 * self._gain.max()
        root = np.where(symbol > 0, np.maximum(symbol, floor) ** -0.5, 0).astype(self._dtype)
        frames = [frame.at(symbol, lam / typical) for frame in self._frames]

        def at_frames(modes: Array) -> Array:
            for correct in (*frames, *frames[::-1]):
                correct(modes)
            return modes

        complete: Apply = partial(self._sandwich, root, at_frames)
        if self._corners is not None and lam and not current_weight:
            complete = self._corners.around(complete, lam / typical)
        if self._rim is not None and lam:
            rest = self._gain.mean() + current_weight * np.sqrt(self._cost.mean()) / typical
            complete = self._rim.around(complete, lam / typical, rest)
        if gaps is None:
            return complete if typical == 1 else lambda residual: complete(residual) / typical
        # Added, not chained: where a gap meets the frame, each would amplify the other.
        in_gaps = partial(self._sandwich, root, gaps)
        return lambda residual: (complete(residual) + in_gaps(residual)) / typical

    def _sandwich(self, root: Array, middle: Apply, residual: Array) -> Array:
        """Apply `middle` to the modes, between two factors of the symbol's inverse root."""
        spread = residual if self._mask is None else self._mask.matvec(residual)
        g = np.zeros(self._transform.shape, self._dtype)
        g[self._place] = spread.reshape(self._inside.shape)
        modes = self._transform.forward(g)
        modes *= root
        modes = middle(modes)
        modes *= root[: modes.shape[0], : modes.shape[1]]
        g = self._transform.backward(modes)[self._place].ravel()
        return g if self._mask is None else self._mask.rmatvec(g)
