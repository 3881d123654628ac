"""An approximate inverse of KᵀW²K + λLᵀL for currents.

In an endless film with complete data, the inverse is a division by the Fourier symbol. Rims, gaps
and open edges each add some modes that the symbol misjudges, and each has a correction for them.
"""

from functools import cached_property, partial

import numpy as np
from scipy import fft, ndimage

from savart._types import Apply, Array
from savart.imaging.currents._edge_correction import CoarseCorrection, EdgeCorrection
from savart.imaging.currents._gap_correction import gap_correction
from savart.imaging.currents._penalty import CurrentPenalty, Term
from savart.imaging.model._region import Region, dilate
from savart.operators import Kernel, Smoothness
from savart.solvers import Transform

_OPEN_ENOUGH = 0.25  # Two opposite sides get a correction if the sample covers this share of them.
_SOFTER = 30  # With learnt weights, the symbol takes the weight at this percentile of the cells.
_PADDING = 12  # in pixels, between closed edges and the mirror of the cosine transform
_RIM_DEPTH = 3  # in pixels


class Preconditioner:
    """For one penalty, and a sensor at `height` that sees each cell through `kernel`."""

    def __init__(self, penalty: CurrentPenalty, kernel: Kernel, height: float) -> None:
        self._penalty = penalty
        self._kernel = kernel
        self._height = abs(height)
        self._region = region = penalty.region
        self._conditions = penalty.conditions
        self._cache = penalty.conditions.cache
        squared = penalty.conditions.coverage.squared_weights
        self._squared_weights = None if squared is None else region.in_window(squared)
        covered = [lines[[0, -1]].mean() for lines in (region.cells, region.cells.T)]
        self._open_axes = [
            axis for axis in (0, 1) if region.boundary == "open" and covered[axis] > _OPEN_ENOUGH
        ]

    def at(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        """A `current_weight` adds that multiple of Σ|J|² to the objective."""
        smoothness = self._penalty.smoothness(dtype)
        build = partial(
            SymbolInverse, self._region, self._kernel, smoothness, self._conditions.lines
        )
        symbol = self._cache(("symbol", dtype), build)
        if self._penalty.learnt is None:
            precondition = symbol.at(self._squared_weights, lam, current_weight)
        else:
            precondition = self._with_diagonal(symbol, dtype, lam, current_weight)
        if not (self._open_axes and lam):
            return precondition
        first, *others = self._at_open_edges(lam, current_weight)
        region = self._region

        def corrected(residual: Array) -> Array:
            on_cells = region.unpack(residual)
            g = first(on_cells)
            for correction in others:
                g += correction(on_cells)
            return precondition(residual) + region.pack(g)

        return corrected

    def prepare(self) -> None:
        """Build the parts that depend on neither the data nor λ."""
        if self._open_axes:
            _ = self.penalty_matrices

    def fit_to_uniform_field(self, lam: float) -> Array:
        """The x that the fit would find in a reading of one everywhere, on the coarse splines."""
        coverage = self._conditions.coverage
        matrix = self._coarse_data_matrix + lam * self.penalty_matrices[0]
        inverse = self.coarse.inverse(matrix, coverage.mismatch)
        return inverse(self.coarse.adjoint_of_uniform_field(coverage.squared_weights)).ravel()

    def _at_open_edges(self, lam: float, current_weight: float) -> list[Apply]:
        coverage = self._conditions.coverage
        penalties = [lam * matrix for matrix in self.penalty_matrices]
        if current_weight:
            level = np.full(self._region.cells.shape, current_weight)
            added = self._project([Term(order, order, level) for order in ((1, 0), (0, 1))])
            penalties = [a + b for a, b in zip(penalties, added, strict=True)]
        typical = 1.0
        if coverage.squared_weights is not None:
            typical = float(coverage.squared_weights[coverage.known.any(axis=0)].mean())
        corrections = [
            self.coarse.inverse(self._coarse_data_matrix + penalties[0], coverage.mismatch)
        ]
        for edges, penalty in zip(self._edges, penalties[1:], strict=True):
            corrections.append(edges.inverse(typical, penalty, coverage.mismatch))
        return corrections

    @property
    def coarse(self) -> CoarseCorrection:
        build = partial(CoarseCorrection, self._region, self._kernel, self._height)
        return self._cache("coarse", build)

    @property
    def _edges(self) -> list[EdgeCorrection]:
        axes = self._open_axes if self._region.has_open_side else []
        build = partial(EdgeCorrection, self._region, self._kernel, self._height)
        return self._cache("edges", lambda: [build(axis) for axis in axes])

    @property
    def _coarse_data_matrix(self) -> Array:
        _, coverage, backgrounds, lines, *_ = self._conditions
        build = partial(self.coarse.data_matrix, coverage.squared_weights, backgrounds, lines)
        return self._cache.latest("coarse data matrix", coverage, build)

    @cached_property
    def penalty_matrices(self) -> list[Array]:
        """LᵀL on the coarse splines, and on those of each pair of open edges."""

        def build() -> list[Array]:
            return self._project(list(self._penalty.terms()))

        conditions = self._conditions
        if self._penalty.learnt is not None or conditions.coverage.unscanned is not None:
            return build()
        if conditions.boundary is None:
            return self._cache("penalty matrices", build)
        return self._cache.latest("with a boundary", conditions.boundary.tobytes(), build)

    def _project(self, terms: list[Term]) -> list[Array]:
        on_edges = [edges.penalty_matrices(terms) for edges in self._edges]
        return [self.coarse.penalty_matrix(terms), *on_edges]

    def _with_diagonal(
        self, symbol: "SymbolInverse", dtype: type, lam: float, current_weight: float
    ) -> Apply:
        """For learnt weights. The symbol serves the long waves, and the diagonal the short ones."""
        region = self._region
        dx, dy = region.pixel
        weights = {t.first: t.weights for t in self._penalty.terms() if t.first == t.second}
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
            lam * np.percentile(values[region.cells_in_frame], _SOFTER)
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
