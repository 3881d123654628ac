"""An approximate inverse of KᵀW²K + λLᵀL for currents.

In an endless film with complete data, the inverse is a division by the Fourier symbol. Rims, gaps
and open edges each add some modes that the symbol misjudges, and each has a correction for them.
"""

from functools import partial

import numpy as np
from scipy import fft, ndimage

from savart._types import Apply, Array
from savart.imaging.currents._gap_correction import gap_correction
from savart.imaging.currents._penalty import CurrentPenalty
from savart.imaging.model._region import Region, dilate
from savart.imaging.model._regulariser import SOFTER, EdgeAwareRegulariser
from savart.operators import Kernel, Smoothness
from savart.solvers import Transform

_PADDING = 12  # in pixels, between closed edges and the mirror of the cosine transform
_RIM_DEPTH = 3  # in pixels


class CurrentRegulariser(EdgeAwareRegulariser[CurrentPenalty]):
    def _in_bulk(self, dtype: type, lam: float, current_weight: float) -> Apply:
        smoothness = self.penalty.smoothness(dtype)
        build = partial(
            SymbolInverse, self._region, self._kernel, smoothness, self._conditions.lines
        )
        symbol = self._cache(("symbol", dtype), build)
        if self.penalty.learnt is None:
            return symbol.at(self._squared_weights, lam, current_weight)
        return self._with_diagonal(symbol, dtype, lam, current_weight)

    def _with_diagonal(
        self, symbol: "SymbolInverse", dtype: type, lam: float, current_weight: float
    ) -> Apply:
        """For learnt weights. The symbol serves the long waves, and the diagonal the short ones."""
        region = self._region
        dx, dy = region.pixel
        weights = {t.first: t.weights for t in self.penalty.terms() if t.first == t.second}
        squared_stencils = {
            (2, 0): np.array([[1], [4], [1]]) / dy**4,
            (0, 2): np.array([[1, 4, 1]]) / dx**4,
            (1, 1): np.ones((2, 2)) / (dx * dy) ** 2,
            (1, 0): np.ones((2, 1)) / dy**2,
            (0, 1): np.ones((1, 2)) / dx**2,
        }
        # SciPy drops a stencil's entries that are below rounding, so each is scaled to order one.
        diagonal = sum(
            stencil.max() * ndimage.correlate(weights[order], stencil / stencil.max())
            for order, stencil in squared_stencils.items()
        )
        from_data = symbol.mean_kernel * self._conditions.coverage.density
        inverse: Array = np.zeros(region.size, dtype)
        on_cells = np.asarray(diagonal)[region.cells]
        inverse[: on_cells.size] = 1 / (lam * on_cells + from_data)
        mean_curvature = (weights[2, 0] + weights[0, 2] + weights[1, 1] / 2) / 3
        on_curvature, on_current = (
            lam * np.percentile(values[region.cells_in_frame], SOFTER)
            for values in (mean_curvature, weights[1, 0])
        )
        waves = symbol.at(self._squared_weights, on_curvature, on_current + current_weight)
        return lambda residual: waves(residual) + inverse * residual


class SymbolInverse:
    """Divides each mode by its symbol, with corrections for rims and gaps."""

    def __init__(
        self, region: Region, kernel: Kernel, smoothness: Smoothness, lines: str | None
    ) -> None:
        """`lines` are the rows or columns, if each has a free offset."""
        self._region = region
        self._dtype = smoothness.dtype
        # The margins have no data, but their damping holds g as data would, so they are no gap.
        frame = region.widen(np.ones(region.shape, bool), "constant")[region.window]
        self._in_frame = region.cells & frame
        is_closed = region.boundary == "closed"
        padding = _PADDING if is_closed else 0
        rows, columns = region.cells.shape
        ny, nx = (
            fft.next_fast_len(n + 2 * padding, real=True) if is_closed else n
            for n in (rows, columns)
        )
        self._place = np.s_[padding : padding + rows, padding : padding + columns]
        self._transform = Transform((ny, nx), periodic=region.boundary == "periodic")
        u, v = self._transform.frequencies()
        self._kernel = kernel.power(u, v)
        self._penalty = Smoothness.spectrum(u, v, region.pixel) ** 2
        if is_closed:  # A uniform g has a field, which comes from its rim.
            self._kernel[0, 0] = max(self._kernel[0, 0], self._kernel[0, 1], self._kernel[1, 0])
        elif lines is not None and not region.is_masked:
            self._kernel[np.s_[1:, 0] if lines == "rows" else np.s_[0, 1:]] = 0
        self.mean_kernel = float(self._kernel.mean())
        has_rim = is_closed or region.unpacking is not None
        self._rim = RimCorrection(region, smoothness) if has_rim else None

    def at(self, squared_weights: Array | None, lam: float, current_weight: float = 0.0) -> Apply:
        """For a map of W² in the window. A `current_weight` adds that multiple of Σ|J|²."""
        penalty = lam * self._penalty
        if current_weight:
            penalty += current_weight * np.sqrt(self._penalty)
        gaps = None
        typical = 1.0
        if squared_weights is not None:
            typical = float(squared_weights[self._region.cells].mean()) or 1.0
            if not self._transform.periodic:
                weights = np.full(self._transform.shape, np.nan)
                weights[self._place] = np.where(self._in_frame, squared_weights, np.nan)
                gaps, typical = gap_correction(
                    weights, self._kernel, penalty, self._region.pixel, self._dtype
                )
        symbol = self._kernel + penalty / typical
        floor = np.finfo(self._dtype).eps ** 2 * self._kernel.max()
        root = np.where(symbol > 0, np.maximum(symbol, floor) ** -0.5, 0).astype(self._dtype)
        apply: Apply = partial(self._divide, root, gaps)
        # The corrections are added. Applied in turn, they would amplify each other where they meet.
        if self._rim is not None and lam:
            rest = self.mean_kernel + current_weight * np.sqrt(self._penalty.mean()) / typical
            apply = self._rim.added_to(apply, lam / typical, rest)
        return apply if typical == 1 else lambda residual: apply(residual) / typical

    def _divide(self, root: Array, gaps: Apply | None, residual: Array) -> Array:
        """Apply R(I + G)R, where R is the symbol's inverse root and G the correction for gaps."""
        g = self._region.unpack(residual).astype(self._dtype, copy=False)
        if g.shape != self._transform.shape:
            padded = np.zeros(self._transform.shape, self._dtype)
            padded[self._place] = g
            g = padded
        modes = self._transform.forward(g)
        modes *= root
        if gaps is not None:
            added = gaps(modes)
            modes[: added.shape[0], : added.shape[1]] += added
        modes *= root
        return self._region.pack(self._transform.backward(modes)[self._place])


class RimCorrection:
    """The penalty holds a pixel at the sample's rim far more loosely than the symbol supposes.

    Each such pixel gets the difference between the inverse of its true diagonal element and that
    of a pixel in the bulk.
    """

    def __init__(self, region: Region, smoothness: Smoothness) -> None:
        near_rim = np.pad(~region.cells, 1, constant_values=region.boundary == "closed")
        for _ in range(_RIM_DEPTH):
            near_rim = dilate(near_rim)
        near_rim = region.cells & near_rim[1:-1, 1:-1]
        dx, dy = region.pixel
        self._in_bulk = 6 / dx**4 + 6 / dy**4 + 8 / (dx * dy) ** 2
        diagonal = smoothness.normal_diagonal().ravel()
        is_loose = near_rim.ravel() & (diagonal < 0.99 * self._in_bulk)
        self._at_rim = diagonal[is_loose]
        self._unknowns = np.flatnonzero(region.pack(is_loose))

    def added_to(self, precondition: Apply, lam: float, rest: float) -> Apply:
        """`rest` is the diagonal element of all terms other than λLᵀL."""
        added = 1 / (rest + lam * self._at_rim) - 1 / (rest + lam * self._in_bulk)

        def corrected(residual: Array) -> Array:
            x = precondition(residual)
            x[self._unknowns] += added * residual[self._unknowns]
            return x

        return corrected
