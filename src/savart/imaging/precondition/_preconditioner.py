"""An approximate inverse of KᵀW²K + λLᵀL: a sum of parts that each know some of its modes."""

from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from savart._types import Apply, Array
from savart.imaging._penalty import Penalty, Term
from savart.imaging.model._model import Model
from savart.imaging.model._scan import Cover
from savart.imaging.precondition._coarse import Coarse
from savart.imaging.precondition._frame import FrameCorrection
from savart.imaging.precondition._symbol import Symbol

# Off the grid, the splines' fields are only like those at the points.
_FLOOR, _FLOOR_OFF_GRID = 1e-10, 1e-5
_OPEN_ENOUGH = 0.25  # of two opposite sides, for their correction to pay
_SOFTER = 30  # per cent of the frame's cells are softer than the symbol supposes


class Preconditioner:
    """For one penalty, and one set of weights and `backgrounds`. `lines` have a free offset."""

    def __init__(self, penalty: Penalty, backgrounds: Array, lines: str | None) -> None:
        self._penalty, self._model, self._fitted = penalty, penalty.model, (backgrounds, lines)
        squared = penalty.cover.squared
        self._squared = None if squared is None else penalty.model.on_cells(squared)

    def at(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        """A `current_weight` adds that multiple of Σ|J|² to the objective."""
        penalty, model = self._penalty, self._model
        build = partial(Symbol, model, penalty.smoothness(dtype), self._fitted[1])
        symbol = model.keeps(("symbol", dtype), build)
        if penalty.weights is None:
            precondition = symbol.at(self._squared, lam, current_weight)
        else:
            precondition = self._with_diagonal(symbol, dtype, lam, current_weight)
        if not (_open_axes(model) and lam):
            return precondition
        parts, mask, shape = self._at_open_edges(lam, current_weight), model.mask, model.cells.shape

        def corrected(residual: Array) -> Array:
            spread = (residual if mask is None else mask.matvec(residual)).reshape(shape)
            g = parts[0](spread)
            for part in parts[1:]:
                g += part(spread)
            return precondition(residual) + (g.ravel() if mask is None else mask.rmatvec(g.ravel()))

        return corrected

    def _at_open_edges(self, lam: float, current_weight: float) -> list[Apply]:
        model, cover = self._model, self._penalty.cover
        penalties = [lam * matrix for matrix in self._penalty_matrices]
        if current_weight:
            level = np.full(model.cells.shape, current_weight)
            added = _matrices(model, [(order, order, level) for order in ((1, 0), (0, 1))])
            penalties = [a + b for a, b in zip(penalties, added, strict=True)]
        floor = _FLOOR if model.scan.is_grid else _FLOOR_OFF_GRID
        typical = (
            1.0 if cover.squared is None else float(cover.squared[cover.known.any(axis=0)].mean())
        )
        return [
            _coarse(self._model).inverse(self._coarse_fit + penalties[0], floor),
            *(
                f.inverse(typical, p, floor)
                for f, p in zip(_frames(model), penalties[1:], strict=True)
            ),
        ]

    def fit_of_one(self, lam: float) -> Array:
        """The g on the cells that a uniform field is taken for. The splines suffice for that."""
        coarse = _coarse(self._model)
        inverse = coarse.inverse(self._coarse_fit + lam * self._penalty_matrices[0], _FLOOR)
        return inverse(coarse.pull_of_one(self._penalty.cover.squared))

    @property
    def _coarse_fit(self) -> Array:
        keeps, cover = self._model.keeps, self._penalty.cover
        if "coarse fit" not in keeps or keeps["coarse fit"][0] is not cover:
            keeps["coarse fit"] = (
                cover,
                _coarse(self._model).fit_matrix(cover.squared, *self._fitted),
            )
        return keeps["coarse fit"][1]

    @cached_property
    def _penalty_matrices(self) -> list[Array]:
        if self._penalty.weights is None and self._penalty.cover.beyond is None:
            return _smooth_matrices(self._model)
        return _matrices(self._model, list(self._penalty.terms()))

    def _with_diagonal(
        self, symbol: Symbol, dtype: type, lam: float, current_weight: float
    ) -> Apply:
        """The symbol serves the stiff regions and the long waves, and the diagonal the rest."""
        model, cells, (dx, dy) = self._model, self._model.cells, self._model.geometry.pixel
        weights = {
            first: values for first, second, values in self._penalty.terms() if first == second
        }
        stencils = {
            (2, 0): np.array([[1], [4], [1]]) / dy**4,
            (0, 2): np.array([[1, 4, 1]]) / dx**4,
            (1, 1): np.ones((2, 2)) / (dx * dy) ** 2,
            (1, 0): np.ones((2, 1)) / dy**2,
            (0, 1): np.ones((1, 2)) / dx**2,
        }
        # SciPy drops a stencil's entries that are below rounding, so each goes in at order one.
        diagonal = sum(
            s.max() * ndimage.correlate(weights[o], s / s.max()) for o, s in stencils.items()
        )
        inverse = np.zeros(model.size, dtype)
        rest = symbol.mean_gain * self._penalty.cover.density
        inverse[: np.count_nonzero(cells)] = 1 / (lam * np.asarray(diagonal)[cells] + rest)
        bends = (weights[2, 0] + weights[0, 2] + weights[1, 1] / 2) / 3
        bend, slope = (
            lam * np.percentile(w[model.in_frame], _SOFTER) for w in (bends, weights[1, 0])
        )
        waves = symbol.at(self._squared, bend, slope + current_weight)
        return lambda residual: waves(residual) + inverse * residual


def prepare(model: Model) -> None:
    """Build the parts that depend on neither the data nor λ."""
    if _open_axes(model):
        _smooth_matrices(model)


def _coarse(model: Model) -> Coarse:
    return model.keeps("coarse", partial(Coarse, model))


def _open_axes(model: Model) -> list[int]:
    """Those across which much current may leave."""
    ends = [lines[[0, -1]].mean() for lines in (model.cells, model.cells.T)]
    return [axis for axis in (0, 1) if model.edges == "open" and ends[axis] > _OPEN_ENOUGH]


def _frames(model: Model) -> list[FrameCorrection]:
    axes = _open_axes(model) if model.geometry.has_open_side else []
    return model.keeps("frames", lambda: [FrameCorrection(model.geometry, a) for a in axes])


def _smooth_matrices(model: Model) -> list[Array]:
    smooth = Penalty(model, Cover(model.geometry.inside[None], None))
    return model.keeps("smooth matrices", lambda: _matrices(model, list(smooth.terms())))


def _matrices(model: Model, terms: list[Term]) -> list[Array]:
    return [
        _coarse(model).penalty_matrix(terms),
        *(f.penalty_matrices(terms) for f in _frames(model)),
    ]
