"""The sources and the sensor together: K = [K₁ K₂ …]."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from pylops import HStack, LinearOperator

from savart._types import Array
from savart.imaging._cache import Cache
from savart.imaging.model._region import Region
from savart.imaging.model._sensor import Sensor
from savart.imaging.model._source import Part, Source
from savart.imaging.model._symbols import Symbols
from savart.operators import Chain

_LOW = 5  # a percentile of the heights


class Model:
    """The forward model. It knows nothing of the data, so all frames of a series share one.

    The vector x holds the unknowns of each source in turn. `region` is where any source may lie,
    `height_in_pixels` is the sensor's distance from the nearest source, and `cache` keeps what
    several solves can share.
    """

    def __init__(self, sensor: Sensor, sources: Iterable[Source]) -> None:
        self.sensor = sensor
        self.sources = tuple(sources)
        self.region = _union([source.region for source in self.sources])
        self.symbols = Symbols(sensor, self.sources, self.region)
        self.height_in_pixels = self.symbols.height_in_pixels
        self.has_free_constant = any(source.has_free_constant for source in self.sources)
        self.cache = Cache()

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return sum(source.size for source in self.sources)

    def field(self, dtype: type = np.float64) -> LinearOperator:
        """Maps x to the data."""

        def build() -> LinearOperator:
            first, *others = (self.sensor.operator(source, dtype) for source in self.sources)
            return Chain(HStack([first, *others], dtype=dtype)) if others else first

        return self.cache(("field", dtype), build)

    def seen_by(self, sensor: Sensor) -> "Model":
        """The same sources under another sensor."""
        return self if sensor is self.sensor else Model(sensor, self.sources)

    @property
    def nearest_level(self) -> "Model":
        """The same under a level sensor, as low as this one is where it shows the finest detail."""
        sensor = self.sensor
        if sensor.is_level or not sensor.is_convolution:
            return self
        height = np.copysign(np.percentile(np.abs(sensor.heights), _LOW), sensor.height)
        return self.cache("nearest level", lambda: self.seen_by(sensor.level_at(float(height))))

    def field_on_pixels(self, x: Array) -> Array:
        """What the sensor would read at the pixel centres."""
        model = self.cache("on pixels", lambda: Model(self.sensor.on_pixels, self.sources))
        return model.field().matvec(x)

    def split(self, x: Array) -> list[Array]:
        """The unknowns of each source."""
        return np.split(x, np.cumsum([source.size for source in self.sources])[:-1])

    def parts(self, x: Array) -> tuple[Part, ...]:
        return tuple(map(Part, self.sources, self.split(x)))

    def unknowns(self, maps: Iterable[Array], extras: Sequence[Array] = ()) -> Array:
        """The x of one wide map for each source, and of any extra unknowns."""
        each = zip(self.sources, maps, extras or [np.zeros(0)] * len(self.sources), strict=True)
        return np.concatenate([source.unknowns(wide, extra) for source, wide, extra in each])

    def embedded(self, index: int, piece: Array) -> Array:
        """The x that is `piece` for the source of this index, and zero for the others."""
        x = np.zeros(self.size)
        self.split(x)[index][:] = piece
        return x

    def read_outs(self, x: Array, derivative_width: int | None = None) -> list[Array]:
        """Each source's stack of maps, such as (jx, jy)."""
        return [part.source.read_out(part, derivative_width) for part in self.parts(x)]

    def alone(self, index: int) -> "Model":
        """The model with only one of its sources."""
        if len(self.sources) == 1:
            return self
        return self.cache(("alone", index), lambda: Model(self.sensor, [self.sources[index]]))

    @cached_property
    def equality(self) -> tuple[Array, Array] | None:
        """What the user knows of the sources, as Cx = d."""
        known = [
            (self.embedded(index, weights), value)
            for index, source in enumerate(self.sources)
            for weights, value in source.constraints()
        ]
        if not known:
            return None
        rows, values = zip(*known, strict=True)
        return np.array(rows), np.array(values)

    @cached_property
    def overlap(self) -> float:
        """The greatest share of one source's area that lies under or over another source."""
        masks = np.array([source.region.as_given for source in self.sources])
        is_shared = masks.sum(axis=0) > 1
        return max(float(is_shared[mask].mean()) for mask in masks)

    def source_cache(self, index: int) -> Cache:
        return self.cache(("source", index), Cache)

    @property
    def resolves_nothing(self) -> bool:
        """Whether the sensor is so far away that all detail within the map is below rounding."""
        sensor = self.sensor
        return abs(sensor.height) > 5 * max(np.multiply(sensor.pixel, sensor.grid[::-1]))

    def free_constants(self) -> Iterator[Array]:
        """For each source whose map has a free constant, the x of that constant."""
        for free in self.sources:
            if free.has_free_constant:
                levels = ((s.region.wide_inside.shape, float(s is free)) for s in self.sources)
                yield self.unknowns(np.full(*level) for level in levels)

    @property
    def shows_offset(self) -> bool:
        """Whether only a large current around the frame could make a uniform reading."""
        axis = self.sensor.axis
        measures_bz = axis.size == 3 and not axis[..., :2].any()
        is_open = self.region.has_margins and not self.region.is_masked and len(self.sources) == 1
        return is_open and self.has_free_constant and measures_bz

    def block_diagonal(self, blocks: list[Callable[[Array], Array]]) -> Callable[[Array], Array]:
        """A function that applies one block to each source's unknowns."""
        return blocks[0] if len(blocks) == 1 else partial(self._apply_blocks, blocks)

    def _apply_blocks(self, blocks: list[Callable[[Array], Array]], x: Array) -> Array:
        pairs = zip(blocks, self.split(x), strict=True)
        return np.concatenate([block(piece) for block, piece in pairs])


def _union(regions: list[Region]) -> Region:
    if len(regions) == 1:
        return regions[0]
    widest = max(regions, key=lambda region: region.margins)
    return replace(widest, inside=np.any([region.inside for region in regions], axis=0))
