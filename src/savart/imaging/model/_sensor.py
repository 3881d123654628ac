"""Where the data were taken, and what the sensor measures there."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from pylops import FunctionOperator, LinearOperator
from scipy import sparse
from scipy.ndimage import distance_transform_edt, maximum_filter
from scipy.spatial import ConvexHull

from savart._errors import InputError
from savart._types import Apply, Array
from savart.operators import Response, height_layers
from savart.solvers import Transform

_LAYER_TOLERANCE = 1e-3  # a bound on the error of interpolating a field between heights


@dataclass(frozen=True, eq=False)
class Coverage:
    """How the weighted data cover the grid.

    Attributes
    ----------
    known
        The stack of the pixels that have data.
    squared_weights
        The map of ΣW² in each pixel, or None if it is one everywhere.
    density
        The mean of that over the known pixels, for scattered points. λ grows in proportion to it.
    unscanned
        The pixels that lie outside the outline of scattered points.
    mismatch
        Roughly the relative error of KᵀW²K, if the data are taken to lie on the pixel centres.
    """

    known: Array
    squared_weights: Array | None
    density: float = 1.0
    unscanned: Array | None = None
    mismatch: float = 1e-10


class PixelMaps(NamedTuple):
    """The data and a fit to them as stacks [component, y, x]. Weights of one are None."""

    data: Array
    predicted: Array
    known: Array
    weights: Array | None


class FieldMaker(Protocol):
    """What a sensor needs of a source."""

    def field_on_pixels(self, sensor: "Sensor", dtype: type) -> LinearOperator: ...

    def field_at_points(self, sensor: "Sensor", points: Array) -> LinearOperator: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensor:
    """A sensor that took its data on the pixel centres. Subclasses take them at other places.

    Data are held as a stack with one map or row for each component of the field. Noise and faults
    of the model are judged on the grid, so a sensor also says how its data look there.

    Attributes
    ----------
    grid
        The (rows, columns) of the grid on which the sources lie.
    pixel, height, axis, psf
        As in `savart.reconstruct`. If the data lie at several heights, `height` is their median.
    relief, tilt
        A map of each pixel's height less `height`; and the slopes along x and y of a plane through
        the middle of the grid, which is added to all heights.
    averages
        Whether a low sensor reads the in-plane field as its mean over a pixel. It does not in
        results that were saved in format version 1.
    is_convolution
        Whether the data are the pixels themselves. K is then a convolution, and estimates by
        Fourier transform are good enough to save solves.
    """

    grid: tuple[int, int]
    pixel: tuple[float, float]
    height: float
    axis: Array
    psf: float | Response | None
    relief: Array | None = None
    tilt: tuple[float, float] = (0.0, 0.0)
    averages: bool = True
    is_convolution: ClassVar[bool] = True

    @property
    def components(self) -> int:
        return len(np.atleast_2d(self.axis))

    @property
    def height_in_pixels(self) -> float:
        return float(abs(self.height) / max(self.pixel))

    @property
    def is_averaged(self) -> bool:
        """Within two pixels of the sample, the in-plane field would show the pixels' edges."""
        return self.averages and self.height_in_pixels < 2

    @property
    def is_level(self) -> bool:
        """Whether all pixels are read from one height."""
        return self.relief is None and not any(self.tilt)

    def level_at(self, height: float) -> "Sensor":
        """The same sensor, had it read the pixel centres from this one height."""
        return replace(self.on_pixels, height=height, relief=None, tilt=(0.0, 0.0))

    @cached_property
    def heights(self) -> Array:
        """The height of each pixel."""
        return self._tilted(self.height + (0.0 if self.relief is None else self.relief))

    @property
    def nearest(self) -> float:
        """The least distance of any datum from the sample."""
        return abs(self.height) if self.is_level else float(np.nanmin(np.abs(self.heights)))

    def _tilted(self, heights: Array | float, places: tuple[Array, Array] | None = None) -> Array:
        """Add the tilt to the heights at these `places`, in pixels; by default the data's own."""
        rises = zip(self.tilt, self.pixel, places or self.places, self.grid[::-1], strict=True)
        tilted = heights + sum(slope * step * (at - (n - 1) / 2) for slope, step, at, n in rises)
        if np.any(tilted * heights <= 0):
            raise InputError(f"At a median height of {self.height:g} m, the scan meets the sample.")
        return np.asarray(tilted)

    @property
    def on_pixels(self) -> "Sensor":
        """The same sensor, had it read the pixel centres."""
        return self

    @property
    def positions(self) -> Array | None:
        """The (x, y, height) of each point in metres, for the result. A map needs none."""
        return None

    @property
    def given_points(self) -> Array | None:
        """The same as the user gave them, before any shift or tilt."""
        return None

    @property
    def direction(self) -> Array:
        """The unit vector along which most steps of the scan run, forwards or backwards."""
        return np.array([1.0, 0.0])

    def lifted(self, factor: float) -> Self:
        """Move the whole scan, so that its least distance from the sample grows by `factor`."""
        rise = (factor - 1) * self.nearest * np.sign(self.height)
        return replace(self, height=float(self.height + rise))

    def height_arguments(self) -> dict[str, Any]:
        """The arguments by which a user would ask for these heights."""
        return {"height": self.height} if self.relief is None else {"fit_height": True}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the stack of data."""
        return self.components, *self.grid

    @property
    def places(self) -> tuple[Array, Array]:
        """The column and the row of the data, in pixels."""
        return np.arange(self.grid[1]), np.arange(self.grid[0])[:, None]

    def operator(self, source: FieldMaker, dtype: type) -> LinearOperator:
        """Maps a source's unknowns to the data. Uneven heights lie between a few level maps."""
        if self.is_level:
            return source.field_on_pixels(self, dtype)
        levels, weights = height_layers(self.heights.ravel(), _LAYER_TOLERANCE)
        shares: Array = np.tile(weights.T.astype(dtype), self.components)
        fields = [source.field_on_pixels(self.level_at(height), dtype) for height in levels]
        layers = list(zip(shares, fields, strict=True))
        return FunctionOperator(
            lambda x: sum(share * field.matvec(x) for share, field in layers),
            lambda y: sum(field.rmatvec(share * y) for share, field in layers),
            *fields[0].shape,
            dtype=dtype,
        )

    def take(self, given: Array) -> Array:
        """The stack, from values that are laid out as the user gave the data."""
        return given.reshape(-1, *self.grid)

    def restore(self, stack: Array, fill: Any) -> Array:
        """The inverse of `take`, with `fill` for what that left out."""
        return stack.reshape(*self.axis.shape[:-1], *self.grid)

    def line_sums(self, lines: str) -> Apply:
        """A function that gives each datum the sum over its scan line."""
        return partial(np.sum, axis=-1 if lines == "rows" else -2, keepdims=True)

    def lines_on_grid(self, lines: str | None) -> str | None:
        """The rows or columns of the grid that coincide with these scan lines, if any do."""
        return lines if self.is_convolution else None

    def coverage(self, used: Array, weights: Array | None) -> Coverage:
        return Coverage(used, None if weights is None else np.mean(weights**2, axis=0))

    def to_pixels(self, values: Array) -> Array:
        """The maps of the sums of the values in each pixel."""
        return values

    def from_pixels(self, maps: Array) -> Array:
        """For each datum, the value of its pixel."""
        return maps

    def binned(self, data: Array, used: Array, weights: Array | None) -> tuple[Array, Array]:
        """The maps of the weighted mean of the data in each pixel, and the pixels that have any."""
        return data, used

    def as_maps(self, fit: PixelMaps, coverage: Coverage, field: Callable[[], Array]) -> PixelMaps:
        """Put a fit on the grid. `field` computes the sources' field at the pixel centres."""
        return fit

    def noise_filter(self, amplitudes: Callable[[Transform], Array], in_time: bool) -> Apply:
        """A function that multiplies each cosine mode of flattened white noise by its amplitude.

        The modes are those of the grid. For points they are those of the order of measurement, if
        `in_time`.
        """
        return _cosine_filter(self.grid, amplitudes)[0]


@dataclass(frozen=True, kw_only=True, eq=False)
class PointSensor(Sensor):
    """Data at scattered `points` (x, y, height), as a stack [component, point].

    The stack holds only the points that lie over the grid, whose pixel [0, 0] is at `origin`. All
    heights are shifted together, so that their median is `height`.
    """

    points: Array
    origin: tuple[float, float]
    is_convolution = False

    @cached_property
    def on_pixels(self) -> Sensor:
        shared = {field.name: getattr(self, field.name) for field in fields(Sensor)}
        return replace(Sensor(**shared), tilt=(0.0, 0.0))

    @cached_property
    def positions(self) -> Array:
        return np.column_stack([self.points[:, :2], self.heights])

    @property
    def given_points(self) -> Array:
        return self.points

    @cached_property
    def heights(self) -> Array:
        heights = self.points[:, 2]
        rise = abs(self.height) - abs(median_height(self.points))
        moved = heights + rise * np.sign(heights)
        if np.any(moved * heights <= 0):
            raise InputError(f"At a median height of {self.height:g} m, the scan meets the sample.")
        x, y = ((self.points[:, :2] - self.origin) / self.pixel).T
        return self._tilted(moved, (x, y))

    @property
    def nearest(self) -> float:
        return float(np.nanmin(np.abs(self.heights)))

    def height_arguments(self) -> dict[str, Any]:
        is_level = not np.ptp(self.points[self._is_over_grid, 2])
        return {"height": self.height} if is_level else {"fit_height": True}

    @cached_property
    def _is_over_grid(self) -> Array:
        size = np.array(self.grid[::-1])
        places = (self.points[:, :2] - self.origin) / self.pixel
        is_within = np.all(np.abs(places - (size - 1) / 2) <= size / 2 + 1e-6, axis=1)
        return is_within & np.isfinite(self.points[:, 2])

    @cached_property
    def _places(self) -> Array:
        return (self.points[self._is_over_grid, :2] - self.origin) / self.pixel

    @cached_property
    def _pixels(self) -> Array:
        """The flat index of the pixel nearest to each point."""
        nearest = self._places.round().astype(int).T[::-1]
        return np.ravel_multi_index(tuple(nearest), self.grid, mode="clip")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.components, len(self._places)

    @property
    def places(self) -> tuple[Array, Array]:
        return self._places[:, 0], self._places[:, 1]

    @cached_property
    def direction(self) -> Array:
        # Doubling the angles makes a step and its reverse alike.
        doubled = np.exp(2j * np.angle(np.diff(self._places, axis=0) @ (1, 1j)))
        angle = np.arctan2(np.median(doubled.imag), np.median(doubled.real)) / 2
        return np.array([np.cos(angle), np.sin(angle)])

    def operator(self, source: FieldMaker, dtype: type) -> LinearOperator:
        return source.field_at_points(self, self.positions[self._is_over_grid] - (*self.origin, 0))

    def take(self, given: Array) -> Array:
        return np.atleast_2d(given)[:, self._is_over_grid]

    def restore(self, stack: Array, fill: Any) -> Array:
        values = np.full((self.components, len(self.points)), fill)
        values[:, self._is_over_grid] = stack
        return values.reshape(*self.axis.shape[:-1], -1)

    def line_sums(self, lines: str) -> Apply:
        """A line may run at any angle. It ends where the scan turns round or flies back."""
        steps = np.diff(self._places, axis=0)
        sense = np.where(steps @ self.direction > 0, 1, -1)
        forwards = steps * sense[:, None]
        oddness = np.linalg.norm(forwards - np.median(forwards, axis=0), axis=1)
        turns = np.flatnonzero(np.diff(sense))
        starts = np.zeros(self.shape[1], bool)
        starts[turns + 1 + (oddness[turns + 1] > oddness[turns])] = True
        is_across = lines == "columns" and abs(self.direction[0]) > abs(self.direction[1])
        if not 0 < starts.sum() < starts.size / 4 or is_across:
            raise InputError(
                f"The points do not follow one another along {lines}, so line_offsets cannot tell "
                "the lines. Order them line by line, as they were scanned."
            )
        line = np.cumsum(starts)
        members = sparse.csr_array((np.ones(line.size), (np.arange(line.size), line)))
        return lambda stack: (stack.reshape(-1, line.size) @ members)[:, line].reshape(stack.shape)

    def coverage(self, used: Array, weights: Array | None) -> Coverage:
        squared = self.to_pixels(used if weights is None else weights**2).mean(axis=0)
        distance = distance_transform_edt(squared == 0, sampling=self.pixel[::-1])
        known = distance <= max(abs(self.height), 1.5 * max(self.pixel))
        y, x = np.indices(self.grid, sparse=True)
        outside = np.zeros(self.grid, bool)
        # The option QJ jiggles the points, so that a scan along one line has a hull too.
        hull = ConvexHull(self._places[used.any(axis=0)], qhull_options="QJ")
        for a, b, offset in hull.equations:
            outside |= a * x + b * y + offset > 0
        return Coverage(
            known=np.broadcast_to(known, self.on_pixels.shape),
            squared_weights=squared,
            density=float(squared[known].mean()),
            unscanned=outside & ~known,
            mismatch=1e-5,
        )

    def to_pixels(self, values: Array) -> Array:
        rows = values.reshape(-1, self._pixels.size)
        sums = [np.bincount(self._pixels, row, self.grid[0] * self.grid[1]) for row in rows]
        return np.reshape(sums, (-1, *self.grid))

    def from_pixels(self, maps: Array) -> Array:
        return maps.reshape(-1, self.grid[0] * self.grid[1])[:, self._pixels]

    def binned(self, data: Array, used: Array, weights: Array | None) -> tuple[Array, Array]:
        squared = used if weights is None else weights**2
        totals = self.to_pixels(squared)
        sums = self.to_pixels(np.where(used, squared * data, 0.0))
        return sums / np.where(totals > 0, totals, 1), totals > 0

    def as_maps(self, fit: PixelMaps, coverage: Coverage, field: Callable[[], Array]) -> PixelMaps:
        """Binning the data themselves would turn the field's slope within a pixel into noise.

        So only the residual is binned, and added to the fitted field at the pixel centres.
        """
        squared = 1.0 if fit.weights is None else fit.weights**2
        residual = np.where(fit.known, (fit.data - fit.predicted) * squared, 0.0)
        binned = self.to_pixels(residual) / coverage.density
        predicted = field().reshape(binned.shape)
        weights = None if coverage.known.all() else coverage.known.astype(float)
        return PixelMaps(predicted + binned, predicted, coverage.known, weights)

    def noise_filter(self, amplitudes: Callable[[Transform], Array], in_time: bool) -> Apply:
        if in_time:
            return _cosine_filter((1, self.shape[1]), amplitudes)[0]
        # Only the pixels' means are filtered. Within a pixel, the points differ by white noise.
        filtered, white_part = _cosine_filter(self.grid, amplitudes)
        counts = self.to_pixels(np.ones(self.shape))
        scale = np.maximum(counts, 1) ** -0.5
        share = np.count_nonzero(counts) / counts.sum()

        def correlate(white: Array) -> Array:
            means = self.to_pixels(white) * scale
            added = (filtered(means).reshape(means.shape) - white_part * means) * scale
            correlated = white_part * white + self.from_pixels(added).ravel()
            return correlated / np.sqrt(share + (1 - share) * white_part**2)

        return correlate


def has_gap_at_frame(known: Array, inside: Array, depth: int = 4) -> bool:
    """Whether current may cross the frame `depth` pixels or more from all that is known."""
    if known.all():
        return False
    seen = np.max(known, axis=0)
    for lines, free in ((seen, inside), (seen.T, inside.T)):
        for near, edge in ((lines[:depth], free[0]), (lines[-depth:], free[-1])):
            if (edge & ~maximum_filter(near.any(axis=0), 2 * depth - 1)).any():
                return True
    return False


def median_height(points: Array) -> float:
    """The height of the point whose distance from the sample is the median."""
    heights = points[np.isfinite(points).all(axis=1), 2]
    return float(heights[np.argsort(np.abs(heights))[heights.size // 2]])


def _cosine_filter(
    shape: tuple[int, int], amplitudes: Callable[[Transform], Array]
) -> tuple[Apply, float]:
    """The filter for flattened stacks of maps of this shape, and its least amplitude."""
    transform = Transform(shape, periodic=False)
    factors = amplitudes(transform)

    def apply(values: Array) -> Array:
        return transform.backward(transform.forward(values.reshape(-1, *shape)) * factors).ravel()

    return apply, factors.min()
