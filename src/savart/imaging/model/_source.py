"""What every source of magnetic field supplies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from pylops import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._cache import Cache
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import Coverage, Sensor
from savart.solvers import Transform


class Conditions(NamedTuple):
    """What a source must know of one fit, to build its penalty and its preconditioner.

    Attributes
    ----------
    sensor, coverage
        Where the data lie, and how much they count in each pixel.
    backgrounds, lines
        The fields that are fitted beside the sources, on the grid: a stack of stacks, and "rows" or
        "columns" if each of these has a free offset.
    learnt
        What a prior has learnt about this source's penalty, if anything.
    boundary
        What the data have shown about how this source goes on beyond the frame, if anything.
    cache
        Where the source may keep what depends on the sensor.
    """

    sensor: Sensor
    coverage: Coverage
    backgrounds: Array
    lines: str | None
    learnt: Any
    boundary: Array | None
    cache: Cache


class Regulariser(Protocol):
    """One source's block of L, and of the preconditioner."""

    def operator(self, dtype: type) -> LinearOperator: ...

    def preconditioner(self, dtype: type, lam: float) -> Apply: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Source(ABC):
    """Something in a plane that makes a field, described by one scalar map on its `region`.

    Its nearest face lies `depth` beyond the sample's, and `thickness` is as in
    `savart.reconstruct`. A source knows neither the data nor the other sources.
    """

    region: Region
    thickness: float = 0.0
    depth: float = 0.0

    @abstractmethod
    def field_on_pixels(self, sensor: Sensor, dtype: type) -> LinearOperator:
        """Maps the unknowns to the field that the sensor would read at the pixel centres."""

    def field_at_points(self, sensor: Sensor, points: Array) -> LinearOperator:
        """The same at `points` (x, y, height), in metres from the centre of pixel [0, 0]."""
        raise InputError(f"{type(self).__name__} needs a map on a regular grid, not points.")

    @abstractmethod
    def penalty(self, dtype: type) -> LinearOperator:
        """The operator L, on the unknowns."""

    @abstractmethod
    def symbols(self, sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
        """The factors by which KᵀK and LᵀL multiply a plane wave, as maps [v, u].

        The wavenumbers `u` along x and `v` along y are in radians per pixel.
        """

    @abstractmethod
    def read_out(self, wide: Array, derivative_width: int | None = None) -> Array:
        """The stack of maps that the user wants, such as (jx, jy). It is linear in the map.

        Error bars and the tests of the model judge changes by it.
        """

    def regulariser(self, conditions: Conditions) -> Regulariser:
        """By default, `penalty` with a preconditioner that is built from `symbols`."""
        return _SymbolRegulariser(self, conditions)

    def prepare(self, sensor: Sensor, cache: Cache) -> None:
        """Put into the cache of `Conditions` whatever depends on neither the data nor λ."""
        return

    def outside_fields(self, sensor: Sensor) -> list[Array]:
        """The fields that parts beyond the frame may add. Their amounts are fitted."""
        return []

    @property
    def has_free_constant(self) -> bool:
        """Whether a constant may be added to the map at no change in the field."""
        return False

    def levelled(self, wide: Array) -> Array:
        """The wide map, with any free constant fixed by a convention."""
        return wide

    def within(self, **changes: Any) -> Self:
        """The same source, with these attributes of its region changed."""
        return replace(self, region=replace(self.region, **changes))

    def height_below(self, sensor: Sensor) -> float:
        """The sensor's height above this source's nearest face."""
        return float(sensor.height + np.copysign(self.depth, sensor.height))


@dataclass(frozen=True, eq=False)
class Part:
    """One source, with the values that a fit found for its unknowns."""

    source: Source
    x: Array

    @cached_property
    def wide(self) -> Array:
        """The source's map with its margins."""
        return self.source.region.wide_map(self.x)

    @property
    def map(self) -> Array:
        return self.source.region.crop(self.wide)


class _SymbolRegulariser(NamedTuple):
    source: Source
    conditions: Conditions

    def operator(self, dtype: type) -> LinearOperator:
        return self.source.penalty(dtype)

    def preconditioner(self, dtype: type, lam: float) -> Apply:
        """Divide each cosine mode by the symbol of KᵀK + λLᵀL."""
        region = self.source.region
        transform = Transform(region.cells.shape, periodic=region.edges == "periodic")
        kernel, penalty = self.source.symbols(self.conditions.sensor, *transform.frequencies())
        total = self.conditions.coverage.density * kernel + lam * penalty
        # The mean may have no field in an endless film, but it has one within a rim.
        total[0, 0] = max(total[0, 0], total[0, 1], total[1, 0])
        inverse: Array = (1 / total).astype(dtype)

        def apply(residual: Array) -> Array:
            modes = transform.forward(region.unpack(residual))
            return region.pack(transform.backward(modes * inverse))

        return apply
