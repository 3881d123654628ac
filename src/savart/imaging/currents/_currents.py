"""Currents in a plane, described by their stream function g: jx = ∂g/∂y and jy = −∂g/∂x."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator, Pad
from scipy.signal import savgol_filter

from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._cache import Cache
from savart.imaging.currents._leads import lead_fields
from savart.imaging.currents._penalty import CurrentPenalty, curvature_operator
from savart.imaging.currents._preconditioner import Preconditioner
from savart.imaging.model._region import border_mask, border_of
from savart.imaging.model._sensor import Coverage, Sensor
from savart.imaging.model._source import Conditions, Source
from savart.operators import BiotSavart, Chain, Current, Kernel, LayeredBiotSavart, Smoothness

_SAVGOL_MODES = {"open": "interp", "closed": "constant", "mirror": "mirror", "periodic": "wrap"}
_FLAT = 0.1  # g counts as flat where it varies by less than this share of its range.


class Zero(NamedTuple):
    """The sum of `weights` times g is the level of no magnetisation, which lies `where`."""

    weights: Array
    where: str
    is_sure: bool = True


class Currents(Source):
    """Currents without sources or sinks, under the penalty Σ|∇J|²."""

    def kernel(self, sensor: Sensor) -> Kernel:
        """The field of one cell, and its Fourier transform."""
        build = partial(Kernel, height=self.height_below(sensor), **self._kernel_arguments(sensor))
        return self._cache.latest("kernel", sensor, build)

    def field_on_pixels(self, sensor: Sensor, dtype: type) -> LinearOperator:
        region = self.region
        field = BiotSavart(
            region.wide_inside.shape,
            height=self.height_below(sensor),
            edges=region.boundary,
            window=region.window if region.is_enclosed else None,
            dtype=dtype,
            **self._kernel_arguments(sensor),
        )
        if not region.has_margins:
            return region.acting_on_x(field)
        widths = [(margin, margin) for margin in (0, *region.margins)]
        crop = Pad((sensor.components, *region.shape), widths, dtype=dtype).H
        return region.acting_on_x(Chain(crop, field))

    def field_at_points(self, sensor: Sensor, points: Array) -> LinearOperator:
        region = self.region
        shape = region.wide_inside.shape
        x, y = (points[:, :2] + np.multiply(region.margins[::-1], region.pixel)).T
        heights = points[:, 2] + np.copysign(self.depth, points[:, 2])
        # The field is interpolated from maps with the grid's own pitch. Finer maps would show a
        # low sensor the ripple of the pixels' edges, which real currents do not have.
        field = LayeredBiotSavart(
            shape,
            np.column_stack([x, y, heights]),
            edges=region.boundary,
            **self._kernel_arguments(sensor),
        )
        around = tuple((w.start, n - w.stop) for w, n in zip(region.window, shape, strict=True))
        return Chain(field, region.acting_on_x(Pad(region.cells.shape, around)))

    def symbols(self, sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
        return self.kernel(sensor).power(u, v), Smoothness.spectrum(u, v, self.region.pixel) ** 2

    def penalty(self, dtype: type) -> LinearOperator:
        return self.region.acting_on_x(curvature_operator(self.region, dtype))

    def regulariser(self, conditions: Conditions) -> "CurrentRegulariser":
        penalty = CurrentPenalty(self.region, conditions, self._cache)
        kernel = self.kernel(conditions.sensor)
        height = self.height_below(conditions.sensor)
        return CurrentRegulariser(penalty, Preconditioner(penalty, kernel, height))

    def prepare(self, sensor: Sensor, cache: Cache) -> None:
        complete = Coverage(self.region.inside[None], None)
        conditions = Conditions(sensor, complete, np.zeros(0), None, None, None, cache)
        self.regulariser(conditions).inverse.prepare()

    def outside_fields(self, sensor: Sensor) -> list[Array]:
        return lead_fields(self.region, sensor, self.height_below(sensor), self.thickness)

    @property
    def has_free_constant(self) -> bool:
        return not self.region.is_enclosed and bool(np.isfinite(self.thickness))

    def levelled(self, wide: Array) -> Array:
        """Make g zero outside the sample, or failing that, zero on average along the frame."""
        if not self.has_free_constant:
            return wide
        border = border_of(self.region.crop(wide))
        outside = border[~border_of(self.region.inside)]
        return wide - (np.quantile(outside, 0.5, method="lower") if outside.size else border.mean())

    def read_out(self, wide: Array, derivative_width: int | None = None) -> Array:
        """The stack (jx, jy); with a `derivative_width`, by Savitzky-Golay derivatives."""
        region = self.region
        if derivative_width is None:
            currents = self._curl.matvec(wide.ravel()).reshape(2, *wide.shape)
            return np.ascontiguousarray(region.crop(currents))
        mode = _SAVGOL_MODES[region.edges]
        along_y, along_x = (
            savgol_filter(wide, derivative_width, 2, deriv=1, axis=axis, mode=mode)
            for axis in (0, 1)
        )
        dx, dy = region.pixel
        return region.crop(np.array([along_y / dy, -along_x / dx])) * region.inside

    def current_operator(self, dtype: type) -> LinearOperator:
        """Maps the unknowns to (jx, jy) on the cells."""
        region = self.region
        curl = Current(region.cells, pixel=region.pixel, edges=region.boundary, dtype=dtype)
        return region.acting_on_x(curl)

    @property
    def amperes_per_g(self) -> float:
        """What turns a step in g into a current. For a slab that is per metre of depth."""
        return self.thickness if 0 < self.thickness < np.inf else 1.0

    def crossing_weights(self, p: Any, q: Any) -> Array:
        """The map whose product with g, summed, is the current that crosses the line from p to q.

        That current is g(q) − g(p), with g interpolated linearly between the pixel centres.
        """
        shape = self.region.shape
        weights = np.zeros(shape)
        for sign, point in ((-1, p), (1, q)):
            place = self.region.in_pixels(point)
            column, row = np.clip(np.floor(place).astype(int), 0, np.array(shape[::-1]) - 2)
            across, up = place - (column, row)
            corners = np.outer((1 - up, up), (1 - across, across))
            weights[row : row + 2, column : column + 2] += sign * corners
        return weights * self.amperes_per_g

    def find_zero(self, g: Array, area: Any) -> Zero:
        """g is also a magnetisation along z. A uniform one has no field, so its zero is chosen."""
        region = self.region
        if area is not None:
            chosen = region.select("zero", area)
            return Zero(chosen / chosen.sum(), "in the given region")
        if region.is_enclosed:
            where = "outside the sample" if region.is_masked else "beyond the frame"
            return Zero(np.zeros(g.shape), where)
        border = border_mask(g.shape)
        where = "along the frame"
        if (border & ~region.inside).any():
            border &= ~region.inside
            where += " outside the sample"
        return Zero(border / border.sum(), where, _is_flat(g, border))

    def moment_weights(self, g: Array, area: Any, zero: Any) -> Array:
        """The map whose product with g, summed, is the moment of an area, or else of all."""
        level = self.find_zero(g, zero)
        if area is None and not (self.region.is_enclosed or _is_flat(g, border_mask(g.shape))):
            raise InputError(
                "Current crosses the frame, so the map does not determine a moment. Use a map that "
                "holds the whole sample, and give its mask as `sample`; or ask for that of a "
                "region."
            )
        if not level.is_sure:
            raise InputError(
                "The magnetisation varies along the frame, so its zero is not known. Give a region "
                "that has none as zero= (--zero)."
            )
        chosen = np.ones(g.shape) if area is None else self.region.select("region", area)
        pixel_area = np.prod(self.region.pixel)
        return (chosen - chosen.sum() * level.weights) * pixel_area * self.amperes_per_g

    def _kernel_arguments(self, sensor: Sensor) -> dict[str, Any]:
        return {
            "pixel": self.region.pixel,
            "thickness": self.thickness,
            "axis": sensor.axis,
            "psf": sensor.psf,
            "averaged": sensor.is_averaged,
        }

    @cached_property
    def _curl(self) -> Current:
        return Current(self.region.wide_inside, pixel=self.region.pixel, edges=self.region.edges)

    @cached_property
    def _cache(self) -> Cache:
        return Cache()


class CurrentRegulariser(NamedTuple):
    penalty: CurrentPenalty
    inverse: Preconditioner

    def operator(self, dtype: type) -> LinearOperator:
        return self.penalty.operator(dtype)

    def preconditioner(self, dtype: type, lam: float, current_weight: float = 0.0) -> Apply:
        return self.inverse.at(dtype, lam, current_weight)


def _is_flat(g: Array, where: Array) -> bool:
    return bool(np.ptp(g[where]) <= _FLAT * np.ptp(g))
