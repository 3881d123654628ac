"""What every source of magnetic field supplies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from pylops import LinearOperator, Pad

from savart._types import Apply, Array
from savart.imaging._cache import Cache
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import Coverage, Sensor
from savart.operators import Chain, DipoleField, Kernel, LayeredBiotSavart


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


class Zero(NamedTuple):
    """The sum of `weights` times the map is the level of no magnetisation, which lies `where`."""

    weights: Array
    where: str
    is_sure: bool = True


class Regulariser(Protocol):
    """One source's block of L, and of the preconditioner."""

    def operator(self, dtype: type) -> LinearOperator: ...

    def preconditioner(self, dtype: type, lam: float) -> Apply: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Source(ABC):
    """A plane layer of dipoles along one `direction`, with a map of their density on its `region`.

    Currents are such a layer too: their stream function is a density of dipoles along z. The
    nearest face lies `depth` beyond the sample's, and `thickness` is as in `savart.reconstruct`. A
    source knows neither the data nor the other sources.

    Its unknowns x are those of the region, and then `extra_unknowns` numbers that are no map.
    """

    region: Region
    thickness: float = 0.0
    depth: float = 0.0
    direction: tuple[float, float, float] = (0.0, 0.0, 1.0)
    stiffest: ClassVar[float] = np.inf  # its greatest λ, over the one that the spectrum suggests

    @property
    def extra_unknowns(self) -> int:
        return 0

    @property
    def size(self) -> int:
        return self.region.size + self.extra_unknowns

    def unknowns(self, wide: Array, extras: Array | None = None) -> Array:
        """The x of a wide map. The extra unknowns are zero unless as many are given."""
        x = self.region.unknowns(wide)
        if not self.extra_unknowns:
            return x
        if extras is None or len(extras) != self.extra_unknowns:
            extras = np.zeros(self.extra_unknowns)
        return np.append(x, extras)

    def weights_on_x(self, weights: Array) -> Array:
        """The weights on the unknowns that give the same sum as these on the map in the frame."""
        return self.unknowns(self.region.widen(weights, "constant"))

    def kernel(self, sensor: Sensor) -> Kernel:
        """The field of one cell, and its Fourier transform."""
        build = partial(Kernel, height=self.height_below(sensor), **self._kernel_arguments(sensor))
        return self._cache.latest("kernel", sensor, build)

    def field_on_pixels(self, sensor: Sensor, dtype: type) -> LinearOperator:
        """Maps the unknowns to the field that a level sensor would read at the pixel centres."""
        region = self.region
        field = DipoleField(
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
        """The same at `points` (x, y, height), in metres from the centre of pixel [0, 0]."""
        region = self.region
        shape = region.wide_inside.shape
        x, y = (points[:, :2] + np.multiply(region.margins[::-1], region.pixel)).T
        heights = points[:, 2] + np.copysign(self.depth, points[:, 2])
        # The field is interpolated from maps with the grid's own pitch. Finer maps would show a
        # low sensor the ripple of the pixels' edges, which real sources do not have.
        field = LayeredBiotSavart(
            shape,
            np.column_stack([x, y, heights]),
            edges=region.boundary,
            **self._kernel_arguments(sensor),
        )
        around = tuple((w.start, n - w.stop) for w, n in zip(region.window, shape, strict=True))
        return Chain(field, region.acting_on_x(Pad(region.cells.shape, around)))

    @abstractmethod
    def symbols(self, sensor: Sensor, u: Array, v: Array) -> tuple[Array, Array]:
        """The factors by which KᵀK and LᵀL multiply a plane wave, as maps [v, u].

        The wavenumbers `u` along x and `v` along y are in radians per pixel.
        """

    @abstractmethod
    def read_out(self, part: "Part", derivative_width: int | None = None) -> Array:
        """The stack of maps that the user wants, such as (jx, jy). It is linear in the unknowns.

        Error bars and the tests of the model judge changes by it.
        """

    @abstractmethod
    def regulariser(self, conditions: Conditions) -> Regulariser:
        """Its block of L, and of the preconditioner, in one fit."""

    def prepare(self, sensor: Sensor, cache: Cache) -> None:
        """Put into the cache of `Conditions` whatever depends on neither the data nor λ."""
        return

    def outside_fields(self, sensor: Sensor) -> list[Array]:
        """The fields that parts beyond the frame may add. Their amounts are fitted."""
        return []

    def constraints(self) -> list[tuple[Array, float]]:
        """What the user knows: pairs of weights c and a number d, for which c · x = d."""
        return []

    def error_of_pixels(self, x: Array) -> Array:
        """A change in x as large as the error that pixels leave, and that no fit would show."""
        return np.zeros_like(x)

    def unconstrained(self) -> Self:
        """The same source without its `constraints`."""
        return self

    @property
    def has_free_constant(self) -> bool:
        """Whether a constant may be added to the map at no change in the field."""
        return False

    def levelled(self, wide: Array) -> Array:
        """The wide map, with any free constant fixed by a convention."""
        return wide

    def find_zero(self, values: Array, area: Any) -> Zero:
        """Where a map of these `values` has no magnetisation: in a given `area`, or outside."""
        if area is not None:
            chosen = self.region.select("zero", area)
            return Zero(chosen / chosen.sum(), "in the given region")
        where = "outside the sample" if self.region.is_masked else "beyond the frame"
        return Zero(np.zeros(values.shape), where)

    def moment_weights(self, values: Array, area: Any, zero: Any) -> Array:
        """The map whose product with `values`, summed, is the moment of an area, or else of all."""
        chosen = np.ones(values.shape) if area is None else self.region.select("region", area)
        weights = chosen - chosen.sum() * self.find_zero(values, zero).weights
        return weights * np.prod(self.region.pixel) * self.amperes_per_unit

    def within(self, **changes: Any) -> Self:
        """The same source, with these attributes of its region changed."""
        return replace(self, region=replace(self.region, **changes))

    def height_below(self, sensor: Sensor) -> float:
        """The sensor's height above this source's nearest face."""
        return float(sensor.height + np.copysign(self.depth, sensor.height))

    @property
    def amperes_per_unit(self) -> float:
        """What turns the map into the moment of each area. For a slab, that is per metre."""
        return self.thickness if 0 < self.thickness < np.inf else 1.0

    def _kernel_arguments(self, sensor: Sensor) -> dict[str, Any]:
        return {
            "pixel": self.region.pixel,
            "thickness": self.thickness,
            "direction": self.direction,
            "axis": sensor.axis,
            "psf": sensor.psf,
            "averaged": sensor.is_averaged,
        }

    @cached_property
    def _cache(self) -> Cache:
        return Cache()


@dataclass(frozen=True, eq=False)
class Part:
    """One source, with the values that a fit found for its unknowns."""

    source: Source
    x: Array

    @cached_property
    def wide(self) -> Array:
        """The source's map with its margins."""
        return self.source.region.wide_map(self.x[: self.source.region.size])

    @property
    def extras(self) -> Array:
        return self.x[self.source.region.size :]

    @property
    def map(self) -> Array:
        return self.source.region.crop(self.wide)
