"""A source's penalty on derivatives of its map, and its preconditioner at open edges."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Generic, Protocol, TypeVar

import numpy as np
from pylops import LinearOperator
from scipy import sparse

from savart._types import Apply, Array
from savart.imaging.model._edge_correction import CoarseCorrection, EdgeCorrection, Term
from savart.imaging.model._region import Region
from savart.imaging.model._source import Conditions
from savart.operators import Kernel

_OPEN_ENOUGH = 0.25  # Two opposite sides get a correction if the sample covers this share of them.
SOFTER = 30  # With learnt weights, a symbol takes the weight at this percentile of the cells.


class Penalty(Protocol):
    region: Region
    conditions: Conditions

    def operator(self, dtype: type) -> LinearOperator: ...

    def terms(self) -> Iterator[Term]: ...


P = TypeVar("P", bound=Penalty)


class EdgeAwareRegulariser(ABC, Generic[P]):
    """For one penalty, and a sensor at `height` that sees each cell through `kernel`."""

    def __init__(self, penalty: P, kernel: Kernel, height: float) -> None:
        self.penalty = penalty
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

    @abstractmethod
    def _in_bulk(self, dtype: type, lam: float, current_weight: float) -> Apply:
        """The preconditioner as it would be if data went on beyond the frame."""

    def operator(self, dtype: type) -> LinearOperator:
        return self.penalty.operator(dtype)

    def preconditioner(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        """A `current_weight` adds that multiple of Σ|J|² to the objective."""
        precondition = self._in_bulk(dtype, lam, current_weight)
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
            return self._project(list(self.penalty.terms()))

        conditions = self._conditions
        if conditions.learnt is not None or conditions.coverage.unscanned is not None:
            return build()
        if conditions.boundary is None:
            return self._cache("penalty matrices", build)
        return self._cache.latest("with a boundary", conditions.boundary.tobytes(), build)

    def _project(self, terms: list[Term]) -> list[Array]:
        on_edges = [edges.penalty_matrices(terms) for edges in self._edges]
        return [self.coarse.penalty_matrix(terms), *on_edges]


def slope_rows(factors: Array, pixel: tuple[float, float], dtype: type) -> sparse.csr_array:
    """Rows for the slopes of g towards the next row and the next column, times their factors."""
    _, rows, columns = factors.shape
    cells = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    blocks = []
    for factor, here, stride, step in (
        (factors[0, :-1], cells[:-1], columns, pixel[1]),
        (factors[1, :, :-1], cells[:, :-1], 1, pixel[0]),
    ):
        values: Array = np.outer(factor[factor > 0] / step, (-1, 1)).astype(dtype).ravel()
        places = np.add.outer(here[factor > 0], np.array([0, stride], np.int32)).ravel()
        starts = np.arange(0, values.size + 1, 2, dtype=np.int32)
        blocks.append(sparse.csr_array((values, places, starts), (starts.size - 1, cells.size)))
    return sparse.vstack(blocks, "csr")
