"""A magnetisation M along one direction, under the penalty Σ|∇M|²."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pylops import FunctionOperator, LinearOperator
from scipy import fft, ndimage, sparse

from savart._types import Apply, Array
from savart.imaging.model._edge_correction import Term
from savart.imaging.model._region import Region, border_of
from savart.imaging.model._regulariser import SOFTER, EdgeAwareRegulariser, slope_rows
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._source import Conditions, Part, Source
from savart.operators import Smoothness

FAINT_AT_FRAME = 0.2  # the share of its peak that a magnet may keep at the frame, and yet end there
_AT_RIM = 0.3  # the factor on a step in M at a mask's rim, which is known only to a pixel
_MARGIN_DECAY = 3.0  # in pixels; without data, M dies out over this length beyond the frame


@dataclass(frozen=True, eq=False)
class DomainWeights:
    """What the prior of this `name` has learnt about a magnet, as maps on the cells.

    The penalty at a pixel is (slope[0] ∂M/∂y)² + (slope[1] ∂M/∂x)² + (level M)², where each
    derivative lies between the pixel and the next.
    """

    name: str
    slope: Array
    level: Array
    has_empty_regions: bool
    frees_offset: bool = False


class MagnetLayer(Source):
    """Its map is M, which is zero outside the region."""

    def symbols(self, sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
        return self.kernel(sensor).power(u, v), Smoothness.spectrum(u, v, self.region.pixel)

    def regulariser(self, conditions: Conditions) -> "MagnetRegulariser":
        height = self.height_below(conditions.sensor)
        return MagnetRegulariser(
            MagnetPenalty(self.region, conditions), self.kernel(conditions.sensor), height
        )

    def read_out(self, part: Part, derivative_width: int | None = None) -> Array:
        return part.map[None]

    def share_at_frame(self, values: Array) -> float:
        """The greatest |M| along the frame, over the greatest of all."""
        strength = np.abs(ndimage.uniform_filter(values, 3))
        return float(border_of(strength).max() / (strength.max() or 1.0))


def smooth_weights(region: Region, boundary: Array | None) -> DomainWeights:
    """M may jump at a mask's rim. Without a mask it is drawn to zero beyond the frame.

    That is needed because a magnetisation has no field if it is constant along its own direction.
    A `boundary` is the weight on M there in inverse pixels, if the data have shown a firmer one.
    """
    core = region.in_window(region.as_given) if region.is_masked else region.cells
    slope = np.array([np.where(core & np.roll(core, -1, axis), 1, _AT_RIM) for axis in (0, 1)])
    level = np.zeros(core.shape)
    pixel = np.sqrt(np.prod(region.pixel))
    if region.is_enclosed:  # These are the steps to zero beyond the window.
        weight = (_AT_RIM if region.is_masked else 1) / pixel
        level[[0, -1]] = level[:, [0, -1]] = weight
    elif not region.is_masked:
        level[~region.cells_in_frame] = (
            1 / _MARGIN_DECAY if boundary is None else boundary
        ) / pixel
    return DomainWeights("smooth", slope, level, has_empty_regions=False)


class MagnetPenalty:
    """The penalty in one fit."""

    def __init__(self, region: Region, conditions: Conditions) -> None:
        self.region = region
        self.conditions = conditions
        self.learnt: DomainWeights | None = conditions.learnt
        self.weights = self.learnt or smooth_weights(region, conditions.boundary)

    def operator(self, dtype: type) -> LinearOperator:
        matrix = self.matrix.astype(dtype)
        rows = FunctionOperator(matrix.dot, matrix.T.dot, *matrix.shape, dtype=dtype)
        return self.region.acting_on_x(rows)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """L on the window."""
        cells = self.region.cells
        touches_cell = np.array([cells | np.roll(cells, -1, axis) for axis in (0, 1)])
        slopes = slope_rows(self.weights.slope * touches_cell, self.region.pixel, float)
        level = np.ravel(self.weights.level * cells)
        levels = sparse.diags_array(level, format="csr")[np.flatnonzero(level)]
        return sparse.vstack([slopes, levels], "csr")

    def terms(self) -> Iterator[Term]:
        """LᵀL, for the preconditioner."""
        factors = *self.weights.slope, self.weights.level
        for order, factor in zip(((1, 0), (0, 1), (0, 0)), factors, strict=True):
            yield Term(order, order, factor.astype(float) ** 2)


class MagnetRegulariser(EdgeAwareRegulariser[MagnetPenalty]):
    """The symbol is taken on a Fourier grid, since cosines cannot tell the two diagonals apart."""

    def _in_bulk(self, dtype: type, lam: float, current_weight: float) -> Apply:
        region = self._region
        period, kernel, gradient = self._symbols
        if self._squared_weights is not None:
            kernel = kernel * (float(self._squared_weights[region.cells].mean()) or 1.0)
        slope, level = (
            np.percentile(squares[region.cells_in_frame], SOFTER)
            for squares in (
                np.mean(self.penalty.weights.slope**2, 0),
                self.penalty.weights.level**2,
            )
        )
        symbol = kernel + lam * (slope * gradient + level)
        symbol[0, 0] = max(symbol[0, 0], symbol[0, 1], symbol[1, 0])
        inverse: Array = (1 / np.maximum(symbol, 1e-14 * symbol.max())).astype(dtype)
        rows, columns = region.cells.shape
        # The symbol serves the long waves, and the diagonal the short ones where weights differ.
        diagonal = lam * self.penalty.matrix.power(2).sum(axis=0)
        local = (1 / (diagonal[region.cells.ravel()] + kernel.mean())).astype(dtype)

        def apply(residual: Array) -> Array:
            modes = fft.rfft2(region.unpack(residual), period) * inverse
            return region.pack(fft.irfft2(modes, period)[:rows, :columns]) + local * residual

        return apply

    @cached_property
    def _symbols(self) -> tuple[tuple[int, ...], Array, Array]:
        """The size of the transform, and the symbols of KᵀK and of Σ|∇M|²."""
        region = self._region
        shape = region.cells.shape
        padding = 0 if region.edges == "periodic" else max(shape) // 4
        period = tuple(fft.next_fast_len(n + padding, real=True) if padding else n for n in shape)
        u, v = 2 * np.pi * fft.rfftfreq(period[1]), 2 * np.pi * fft.fftfreq(period[0])
        kernel = sum(np.abs(cell.spectrum(u, v)) ** 2 for cell in self._kernel.cells)
        # A stripe along the magnetisation has no field in an endless film. Here it has two ends.
        along_z = replace(self._kernel.cells[0], weights=np.eye(5)[2])
        ends = np.abs(along_z.spectrum(u, v)) ** 2 / (1 + np.hypot(u, v[:, None]) * max(shape))
        return period, kernel + ends, Smoothness.spectrum(u, v, region.pixel)
