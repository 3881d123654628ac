"""The quadratic penalty L of a problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from pylops import FunctionOperator, LinearOperator
from scipy import sparse

from savart._types import Array
from savart.imaging.model._geometry import Geometry, spread
from savart.imaging.model._model import Model
from savart.imaging.model._scan import Cover
from savart.imaging.model._tools import Chain, Stacked
from savart.operators import Smoothness

# The orders along y and x of two differences of g, and the map of their product's weight.
Term = tuple[tuple[int, int], tuple[int, int], Array]

_NEAR_FRINGE = 0.75
_AT_FRAME, _FRAME_DEPTH = 2.0, 6  # a weight, and pixels
_DECAY = 1.5  # pixels
_ORDERS = (2, 0), (0, 2), (1, 1)  # along y and x, of the three blocks of `Smoothness`


@dataclass(frozen=True, eq=False)
class Weights:
    """What the prior of this `name` has learnt: maps on the cells, as multiples of λ.

    The penalty at a pixel is ‖curvature · ∇J‖² + current² |J|² + stream² (g − mean g)², with ∇J as
    a 3-vector. If it `frees_offset`, a uniform field from elsewhere is fitted too.
    """

    name: str
    curvature: Array
    current: Array
    stream: float
    has_voids: bool
    frees_offset: bool


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ|∇J|² over the sample, or what `weights` make of it."""

    model: Model
    cover: Cover
    weights: Weights | None = None

    def operator(self, dtype: type) -> LinearOperator:
        bend, rest = self.curvature(dtype), self.rest(dtype)
        return bend if rest is None else Stacked(bend, rest)

    def smoothness(self, dtype: type) -> Smoothness:
        model = self.model
        build = partial(Smoothness, model.cells, pixel=model.geometry.pixel, edges=self._edges)
        return model.keeps(("L", dtype), lambda: build(weights=_near_fringe(model), dtype=dtype))

    def hessian(self, dtype: type) -> Smoothness:
        """∇J across the mask's rim too, so that a prior can learn just where the rim lies."""
        model, everywhere = self.model, np.ones_like(self.model.cells)
        if model.mask is None:
            return self.smoothness(dtype)
        weights = _at_frame(model, np.ones(everywhere.shape))
        build = partial(Smoothness, everywhere, pixel=model.geometry.pixel, edges=self._edges)
        return model.keeps(("hessian", dtype), lambda: build(weights=weights, dtype=dtype))

    @property
    def _edges(self) -> str:
        """Beyond the margins g goes on straight, and the kink there counts."""
        return "mirror" if self.model.geometry.has_margins else self.model.edges

    def curvature(self, dtype: type) -> LinearOperator:
        """The rows for ∇J, in three blocks."""
        if self.weights is None:
            return self.model.of_x(self.smoothness(dtype))
        bend = self.hessian(dtype)
        roots = self.weights.curvature.reshape(3, 3, -1)

        # Learnt roots are triangular, or diagonal.
        entries = [(a, b) for a, b in np.ndindex(3, 3) if a != b and roots[a, b].any()]
        diagonal = roots[range(3), range(3)]

        def mix(is_adjoint: bool, flat: Array) -> Array:
            rows = flat.reshape(3, -1)
            mixed = diagonal * rows
            for a, b in entries:
                mixed[b if is_adjoint else a] += roots[a, b] * rows[a if is_adjoint else b]
            return mixed.ravel()

        mixing = partial(mix, False), partial(mix, True)
        return self.model.of_x(Chain(FunctionOperator(*mixing, bend.shape[0], dtype=dtype), bend))

    def rest(self, dtype: type) -> LinearOperator | None:
        """The rows for J and g themselves, where they have a weight."""
        if self.damping is None:
            return None
        model, root = self.model, self.weights.stream if self.weights else 0.0
        slopes = _slopes(self.damping, model.geometry.pixel, dtype)
        rows = FunctionOperator(slopes.dot, slopes.T.dot, *slopes.shape, dtype=dtype)
        if root:

            def centred(g: Array) -> Array:
                return root * (g - g.mean())

            level = FunctionOperator(centred, centred, model.cells.size, dtype=dtype)
            rows = Stacked(rows, level)
        return model.of_x(rows)

    @cached_property
    def damping(self) -> Array | None:
        """The roots of the weights on jx² and jy², between each cell and the next."""
        model, geometry, beyond = self.model, self.model.geometry, self.cover.beyond
        if self.weights is None and not geometry.has_margins:
            return None
        roots = np.zeros((2, *model.cells.shape), np.float32)
        if self.weights is not None:
            roots[:] = self.weights.current
        else:
            for lines, margin in zip((roots[0], roots[1].T), geometry.margins, strict=True):
                lines[:margin] = lines[-margin - 1 :] = _margin_damping(geometry)
        if beyond is not None and geometry.has_margins and not geometry.is_masked:
            # Huge currents beyond a scan would fit the noise with a smooth field over it.
            unseen = model.on_cells(beyond) / max(abs(geometry.height), *geometry.pixel)
            roots = np.maximum(roots, unseen, dtype=np.float32)
        return roots

    def terms(self) -> Iterator[Term]:
        """LᵀL away from the rim."""
        for a, b in product(range(3), repeat=2):
            factor = np.sqrt(2) ** ((a == 2) + (b == 2))
            if self.weights is not None and a <= b:
                roots = self.weights.curvature
                weight = np.sum(roots[:, a] * roots[:, b].astype(float), axis=0)
                yield _ORDERS[a], _ORDERS[b], factor * (1 + (a < b)) * weight
            elif a == b:
                yield _ORDERS[a], _ORDERS[a], np.full(self.model.cells.shape, factor)
        if self.weights is not None and self.weights.stream:
            yield (0, 0), (0, 0), np.full(self.model.cells.shape, self.weights.stream**2)
        if self.damping is not None:
            for order, roots in zip(((1, 0), (0, 1)), self.damping, strict=True):
                yield order, order, roots.astype(float) ** 2


def _margin_damping(geometry: Geometry) -> float:
    """The root of the weight on current that runs along the frame, in its margins.

    Current that leaves straight is free, so a lead costs nothing.
    """
    return float(1 / (_DECAY * np.sqrt(np.prod(geometry.pixel))))


def _near_fringe(model: Model) -> Array | None:
    """The weights on ∇J that a mask's fringe calls for."""
    if model.geometry.fringe is None:
        return None
    # The true rim may lie between the fringe and the mask, so J may drop there too.
    fringe = model.on_cells(model.geometry.fringe)
    return _at_frame(model, np.where(spread(fringe) & ~fringe, _NEAR_FRINGE, 1.0))


def _at_frame(model: Model, weights: Array) -> Array:
    """A loose rim would let a lead jog aside at the frame, and so move all of itself beyond it."""
    if model.edges != "open" or model.geometry.has_margins:
        return weights
    inner, held = (slice(_FRAME_DEPTH, -_FRAME_DEPTH),) * 2, np.full(weights.shape, _AT_FRAME)
    held[inner] = weights[inner]
    return held


def _slopes(weights: Array, pixel: tuple[float, float], dtype: type) -> sparse.csr_array:
    """Rows for g's slopes towards the next row and the next column, where they have a weight."""
    (_, rows, columns), blocks = weights.shape, []
    cells = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    for roots, here, stride, step in (
        (weights[0, :-1], cells[:-1], columns, pixel[1]),
        (weights[1, :, :-1], cells[:, :-1], 1, pixel[0]),
    ):
        values: Array = np.outer(roots[roots > 0] / step, (-1, 1)).astype(dtype).ravel()
        places = np.add.outer(here[roots > 0], np.array([0, stride], np.int32)).ravel()
        starts = np.arange(0, values.size + 1, 2, dtype=np.int32)
        blocks.append(sparse.csr_array((values, places, starts), (starts.size - 1, cells.size)))
    return sparse.vstack(blocks, "csr")
