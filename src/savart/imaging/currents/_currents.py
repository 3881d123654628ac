"""Currents in a plane, described by their stream function g: jx = ∂g/∂y and jy = −∂g/∂x."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pylops import LinearOperator
from scipy.signal import savgol_filter

from savart._errors import InputError
from savart._types import Array
from savart.imaging._cache import Cache
from savart.imaging.currents._leads import lead_fields
from savart.imaging.currents._penalty import CurrentPenalty
from savart.imaging.currents._preconditioner import CurrentRegulariser
from savart.imaging.model._region import border_mask, border_of
from savart.imaging.model._sensor import Coverage, Sensor
from savart.imaging.model._source import Conditions, Part, Source, Zero
from savart.operators import Current, Smoothness

_SAVGOL_MODES = {"open": "interp", "closed": "constant", "mirror": "mirror", "periodic": "wrap"}
_FLAT = 0.1  # g counts as flat where it varies by less than this share of its range.


@dataclass(frozen=True, kw_only=True, eq=False)
class CurrentLayer(Source):
    """Currents without sources or sinks, under the penalty Σ|∇J|².

    `known` pairs a line (p, q) with the amperes that cross it.
    """

    known: tuple[tuple[Any, float], ...] = ()

    def symbols(self, sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
        return self.kernel(sensor).power(u, v), Smoothness.spectrum(u, v, self.region.pixel) ** 2

    def regulariser(self, conditions: Conditions) -> CurrentRegulariser:
        penalty = CurrentPenalty(self.region, conditions, self._cache)
        kernel = self.kernel(conditions.sensor)
        height = self.height_below(conditions.sensor)
        return CurrentRegulariser(penalty, kernel, height)

    def prepare(self, sensor: Sensor, cache: Cache) -> None:
        complete = Coverage(self.region.inside[None], None)
        conditions = Conditions(sensor, complete, np.zeros(0), None, None, None, cache)
        CurrentLayer.regulariser(self, conditions).prepare()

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

    def read_out(self, part: Part, derivative_width: int | None = None) -> Array:
        """The stack (jx, jy); with a `derivative_width`, by Savitzky-Golay derivatives."""
        region = self.region
        wide = part.wide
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

    def constraints(self) -> list[tuple[Array, float]]:
        if not self.known:
            return []
        rows = np.array([self.current_weights(place) for place, _ in self.known])
        amperes = np.array([value for _, value in self.known])
        modes, strengths, _ = np.linalg.svd(rows / self.amperes_per_unit, full_matrices=False)
        possible = modes[:, strengths > 1e-5]
        if np.linalg.norm(amperes - possible @ (amperes @ possible)) > 1e-5 * abs(amperes).max():
            raise InputError(
                "No flow within the mask has all the known_currents. Those at the contacts of one "
                "conductor must add up to zero, and a line must cross a conductor that leads "
                "somewhere. Check their signs and places."
            )
        return list(zip(rows, amperes, strict=True))

    def unconstrained(self) -> Self:
        return replace(self, known=()) if self.known else self

    def current_weights(self, line: Any) -> Array:
        """The weights whose product with x is the current across a line (p, q)."""
        return self.weights_on_x(self.crossing_weights(*line))

    def contact_weights(self) -> Array:
        """The matrix whose product with x is the current of each contact."""
        return np.zeros((0, self.size))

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
        return weights * self.amperes_per_unit

    def find_zero(self, g: Array, area: Any) -> Zero:
        """g is also a magnetisation along z. A uniform one has no field, so its zero is chosen."""
        region = self.region
        if area is not None or region.is_enclosed:
            return super().find_zero(g, area)
        border = border_mask(g.shape)
        where = "along the frame"
        if (border & ~region.inside).any():
            border &= ~region.inside
            where += " outside the sample"
        return Zero(border / border.sum(), where, _is_flat(g, border))

    def moment_weights(self, g: Array, area: Any, zero: Any) -> Array:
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
        return super().moment_weights(g, area, zero)

    @cached_property
    def _curl(self) -> Current:
        return Current(self.region.wide_inside, pixel=self.region.pixel, edges=self.region.edges)


def _is_flat(g: Array, where: Array) -> bool:
    return bool(np.ptp(g[where]) <= _FLAT * np.ptp(g))
