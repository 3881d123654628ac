"""The quadratic penalty on currents: Σ|∇J|², and a weight on J itself where data are lacking."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np
from pylops import FunctionOperator, LinearOperator

from savart._types import Array
from savart.imaging._cache import Cache
from savart.imaging.model._edge_correction import Term
from savart.imaging.model._region import Region, dilate
from savart.imaging.model._regulariser import slope_rows
from savart.imaging.model._source import Conditions
from savart.operators import Chain, Smoothness, Stacked, corner_mean

_BESIDE_FRINGE = 0.75  # the factor on ∇J in the pixels next to a mask's fringe
_NEAR_FRAME = 2.0  # the factor on ∇J where a masked lead nears the frame
_NEAR_FRAME_DEPTH = 6  # in pixels
_MARGIN_DECAY = 1.5  # in pixels; a current along the frame dies out over this length beyond it
_BESIDE_LEARNT = 0.1  # the factor on the boundary's weights, where a prior weighs J already
_HESSIAN_ORDERS = (2, 0), (0, 2), (1, 1)  # the derivatives along y and x in `Smoothness`


@dataclass(frozen=True, eq=False)
class PenaltyWeights:
    """What the prior of this `name` has learnt, as maps on the cells.

    The penalty at a pixel is ‖curvature · ∇J‖² + current² |J|² + stream² (g − mean g)². Here ∇J is
    the vector of the three second derivatives of g, and `curvature` is a 3 × 3 matrix. If the prior
    `frees_offset`, a uniform field from elsewhere is fitted too. Weights that savart 0.2 saved are
    not `centred`: those on J and on the mixed derivative apply half a pixel further on.
    """

    name: str
    curvature: Array
    current: Array
    stream: float
    has_empty_regions: bool
    frees_offset: bool
    centred: bool = True


class CurrentPenalty:
    """The penalty in one fit. The `cache` keeps the operators that depend on the region alone."""

    def __init__(self, region: Region, conditions: Conditions, cache: Cache) -> None:
        self.region = region
        self.conditions = conditions
        self.learnt: PenaltyWeights | None = conditions.learnt
        self._cache = cache

    def operator(self, dtype: type) -> LinearOperator:
        curvature = self.curvature_rows(dtype)
        damping = self.damping_rows(dtype)
        return curvature if damping is None else Stacked(curvature, damping)

    def smoothness(self, dtype: type) -> Smoothness:
        """∇J within the sample, which leaves a jump at its rim free."""
        return self._cache(("smoothness", dtype), partial(curvature_operator, self.region, dtype))

    def hessian(self, dtype: type) -> LinearOperator:
        """∇J at the pixel centres. It spans a mask's rim too, so that a prior can place the rim."""
        region = self.region

        def build() -> Smoothness:
            if region.unpacking is None:
                return self.smoothness(dtype)
            weights = _stiffened_near_frame(region, np.ones(region.cells.shape))
            return _smoothness(region, np.ones_like(region.cells), weights, dtype)

        rows = self._cache(("hessian", dtype), build)
        return _centred(rows) if self.learnt is None or self.learnt.centred else rows

    def curvature_rows(self, dtype: type) -> LinearOperator:
        """The rows of L for ∇J, in three blocks."""
        if self.learnt is None:
            return self.region.acting_on_x(self.smoothness(dtype))
        hessian = self.hessian(dtype)
        matrices = self.learnt.curvature.reshape(3, 3, -1)
        diagonal = matrices[range(3), range(3)]
        # The matrices are triangular or diagonal, so skip the entries that are zero everywhere.
        others = [(a, b) for a, b in np.ndindex(3, 3) if a != b and matrices[a, b].any()]

        def mix(is_adjoint: bool, flat: Array) -> Array:
            rows = flat.reshape(3, -1)
            mixed = diagonal * rows
            for a, b in others:
                mixed[b if is_adjoint else a] += matrices[a, b] * rows[a if is_adjoint else b]
            return mixed.ravel()

        mixing = FunctionOperator(
            partial(mix, False), partial(mix, True), hessian.shape[0], dtype=dtype
        )
        return self.region.acting_on_x(Chain(mixing, hessian))

    def damping_rows(self, dtype: type) -> LinearOperator | None:
        """The rows of L for J and for g themselves, if they have a weight anywhere."""
        if self._damping is None:
            return None
        slopes = slope_rows(self._damping, self.region.pixel, dtype)
        rows = FunctionOperator(slopes.dot, slopes.T.dot, *slopes.shape, dtype=dtype)
        if self.learnt is not None and (factor := self.learnt.stream):

            def centred(g: Array) -> Array:
                return factor * (g - g.mean())

            rows = Stacked(rows, FunctionOperator(centred, centred, slopes.shape[1], dtype=dtype))
        return self.region.acting_on_x(rows)

    @cached_property
    def _damping(self) -> Array | None:
        """The factors on jx and on jy, between each cell and the next."""
        region = self.region
        if self.learnt is None and not region.has_margins:
            return None
        boundary = self.conditions.boundary
        pixel = np.sqrt(np.prod(region.pixel))
        factors = np.zeros((2, *region.cells.shape), np.float32)
        if self.learnt is not None:
            squares = self.learnt.current**2
            shift = -1 if self.learnt.centred else 0
            for axis in (0, 1):
                factors[axis] = np.sqrt((squares + np.roll(squares, shift, axis)) / 2)
        else:
            for lines, margin in zip((factors[0], factors[1].T), region.margins, strict=True):
                lines[:margin] = lines[-margin - 1 :] = 1 / (_MARGIN_DECAY * pixel)
        if boundary is not None and region.has_margins:  # It weighs the current across each side.
            across = boundary / pixel * (1 if self.learnt is None else _BESIDE_LEARNT)
            sides = zip((factors[1], factors[0].T), region.margins, across, strict=True)
            for lines, margin, (first, last) in sides:
                lines[:margin] = np.hypot(lines[:margin], first)
                lines[-margin:] = np.hypot(lines[-margin:], last)
        unscanned = self.conditions.coverage.unscanned
        if unscanned is not None and region.has_margins and not region.is_masked:
            # Otherwise huge currents beside the scan would fit the noise with their smooth field.
            length = max(abs(self.conditions.sensor.height), *region.pixel)
            factors = np.maximum(factors, region.in_window(unscanned) / length, dtype=np.float32)
        return factors

    def terms(self) -> Iterator[Term]:
        """LᵀL away from the rim, for the preconditioner."""
        shape = self.region.cells.shape
        for a, b in product(range(3), repeat=2):
            orders = _HESSIAN_ORDERS[a], _HESSIAN_ORDERS[b]
            factor = np.sqrt(2) ** ((a == 2) + (b == 2))  # The mixed derivative counts twice.
            if self.learnt is not None and a <= b:
                matrices = self.learnt.curvature
                weights = np.sum(matrices[:, a] * matrices[:, b].astype(float), axis=0)
                yield Term(*orders, factor * (1 if a == b else 2) * weights)
            elif a == b:
                yield Term(*orders, np.full(shape, factor))
        if self.learnt is not None and self.learnt.stream:
            yield Term((0, 0), (0, 0), np.full(shape, self.learnt.stream**2))
        if self._damping is not None:
            for order, factors in zip(((1, 0), (0, 1)), self._damping, strict=True):
                yield Term(order, order, factors.astype(float) ** 2)


def curvature_operator(region: Region, dtype: type) -> Smoothness:
    """∇J on the cells of a region."""
    weights = None
    if region.fringe is not None:
        # The true rim may lie between the fringe and the mask, so let J drop more freely there.
        fringe = region.in_window(region.fringe)
        weights = np.where(dilate(fringe) & ~fringe, _BESIDE_FRINGE, 1.0)
        weights = _stiffened_near_frame(region, weights)
    return _smoothness(region, region.cells, weights, dtype)


def _smoothness(region: Region, cells: Array, weights: Array | None, dtype: type) -> Smoothness:
    # Beyond the margins g goes on unchanged. Mirror edges make the kink there count.
    edges = "mirror" if region.has_margins else region.boundary
    return Smoothness(cells, pixel=region.pixel, edges=edges, weights=weights, dtype=dtype)


def shared_among_pixels(rows: LinearOperator, shape: tuple[int, ...]) -> LinearOperator:
    """Turn the three blocks of ∇J into six with the same sum of squares.

    The mixed derivative is shared among the four pixels around its corner. So a penalty on the
    length of ∇J at each pixel favours no diagonal.
    """
    shifts = list(product((0, 1), repeat=2))

    def share(flat: Array) -> Array:
        along_y, along_x, mixed = flat.reshape(3, *shape)
        return np.ravel([along_y, along_x, *(np.roll(mixed / 2, s, (0, 1)) for s in shifts)])

    def gather(flat: Array) -> Array:
        along_y, along_x, *corners = flat.reshape(6, *shape)
        back = (np.roll(c, (-y, -x), (0, 1)) for c, (y, x) in zip(corners, shifts, strict=True))
        return np.ravel([along_y, along_x, sum(back) / 2])

    size = rows.shape[0]
    return Chain(FunctionOperator(share, gather, 2 * size, size, dtype=rows.dtype), rows)


def _centred(smoothness: Smoothness) -> LinearOperator:
    """Move the mixed derivative from the corners to the pixels, so that no diagonal is favoured."""

    def move(shift: int, flat: Array) -> Array:
        along_y, along_x, mixed = flat.reshape(smoothness.dimsd)
        return np.ravel([along_y, along_x, corner_mean(mixed, shift)])

    size = smoothness.shape[0]
    centring = FunctionOperator(partial(move, 1), partial(move, -1), size, dtype=smoothness.dtype)
    return Chain(centring, smoothness)


def _stiffened_near_frame(region: Region, weights: Array) -> Array:
    """Penalise curvature more near the frame.

    Otherwise a lead could shift sideways there at little cost, and with it its whole continuation
    outside.
    """
    if region.boundary != "open" or region.has_margins:
        return weights
    inner = (slice(_NEAR_FRAME_DEPTH, -_NEAR_FRAME_DEPTH),) * 2
    stiffened = np.full(weights.shape, _NEAR_FRAME)
    stiffened[inner] = weights[inner]
    return stiffened
