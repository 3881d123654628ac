"""Where on the grid a source may lie, and how its map is packed into a vector of unknowns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pylops import FunctionOperator, LinearOperator

from savart._checks import check_mask, real_array
from savart._errors import InputError
from savart._types import Array
from savart.operators import Chain, SampleMask

_MARGIN_WIDTHS = range(9, 16)  # in pixels
# A sample that covers this share of a side of the frame counts as a cropped film, not as a lead.
OPEN_SHARE = 0.75


@dataclass(frozen=True, kw_only=True, eq=False)
class Region:
    """The pixels that a source may occupy, and the boundary condition at the frame.

    The frame is the measured part of the grid. A *wide* map is the frame with its margins. The
    *cells* are the part of a wide map that the source occupies, cut to the smallest `window` beyond
    which the map is zero. The unknowns x are one value for each cell, and one for each hole.

    Attributes
    ----------
    inside
        True where the source may lie.
    pixel, origin, edges
        As in `savart.reconstruct`.
    margins
        How many rows and columns of unknowns surround the frame. With open edges, the map goes on
        unchanged from the outermost of them to infinity.
    fringe
        The pixels that were added to the user's mask, if it was grown.
    has_levels
        Whether the map is an unknown constant in each hole, as a stream function is. If not, it is
        zero outside the source.
    """

    inside: Array
    pixel: tuple[float, float]
    origin: tuple[float, float] = (0.0, 0.0)
    edges: str = "open"
    margins: tuple[int, int] = (0, 0)
    fringe: Array | None = None
    has_levels: bool = True

    def with_margins(self) -> "Region":
        """Where the source fills much of a side, what lies beyond the frame is unknown too."""
        if not self.has_open_side:
            return self
        # Any of the widths would do, so take the one that makes the transforms quickest.
        rows, columns = (
            min(_MARGIN_WIDTHS, key=lambda width: _sum_of_prime_factors(size + 2 * width))
            for size in self.shape
        )
        return replace(self, margins=(rows, columns))

    def grown(self, allowed: Array | bool = True) -> "Region":
        """Add one `allowed` pixel all round, because the true rim lies partly outside any mask.

        Narrow gaps are kept, so that no two parts join and no new side of the frame is reached.
        """
        if not self.is_masked:
            return self
        inside = self.inside
        wraps = self.edges == "periodic"
        reached = dilate(inside, wraps=wraps)
        narrow_gaps = ~inside & ~dilate(~reached, diagonals=True, wraps=wraps)
        grown = reached & ~dilate(narrow_gaps, diagonals=True, wraps=wraps) & allowed
        if self.edges == "open":
            border = border_mask(self.shape)
            grown &= ~border | dilate(inside & border)
        return replace(self, inside=inside | grown, fringe=grown & ~inside)

    @property
    def shape(self) -> tuple[int, int]:
        return self.inside.shape[0], self.inside.shape[1]

    @cached_property
    def is_masked(self) -> bool:
        return not self.inside.all()

    @property
    def as_given(self) -> Array:
        """The user's own mask."""
        return self.inside if self.fringe is None else self.inside & ~self.fringe

    @property
    def has_margins(self) -> bool:
        return any(self.margins)

    @property
    def has_open_side(self) -> bool:
        sides = (*self.inside[[0, -1]], *self.inside.T[[0, -1]])
        return self.edges == "open" and max(float(side.mean()) for side in sides) >= OPEN_SHARE

    @cached_property
    def is_enclosed(self) -> bool:
        """Whether the source ends within the frame, so that its map is zero beyond."""
        reaches_frame = border_of(self.inside).any()
        return self.edges == "closed" or (self.edges == "open" and not reaches_frame)

    @property
    def boundary(self) -> str:
        """The boundary condition in effect. Open edges that the source never reaches are closed."""
        return "closed" if self.is_enclosed else self.edges

    @property
    def repeats(self) -> bool:
        return self.edges in ("periodic", "mirror")

    def widen(self, values: Array, mode: Any = "edge") -> Array:
        """Pad a map of the frame with margins."""
        return np.pad(values, [(m, m) for m in self.margins], mode) if self.has_margins else values

    def crop(self, wide: Array) -> Array:
        """Cut the margins from wide maps."""
        return wide[(..., *(slice(m, -m or None) for m in self.margins))]

    @cached_property
    def wide_inside(self) -> Array:
        return self.widen(self.inside)

    @cached_property
    def window(self) -> tuple[slice, slice]:
        if not self.is_enclosed:
            return slice(0, self.wide_inside.shape[0]), slice(0, self.wide_inside.shape[1])
        rows, columns = (np.flatnonzero(self.wide_inside.any(axis=axis)) for axis in (1, 0))
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)

    @property
    def cells(self) -> Array:
        return self.wide_inside[self.window]

    @property
    def cells_in_frame(self) -> Array:
        return self.widen(self.inside, "constant")[self.window]

    @cached_property
    def unpacking(self) -> LinearOperator | None:
        """Maps x to the values in the window. It is None where they are the same."""
        if self.cells.all():
            return None
        if self.has_levels:
            return SampleMask(self.cells, edges=self.boundary, grounded=False, dtype=np.float32)
        occupied = self.cells.ravel()

        def spread(x: Array) -> Array:
            values = np.zeros(occupied.size, x.dtype)
            values[occupied] = x
            return values

        sizes = occupied.size, int(occupied.sum())
        return FunctionOperator(spread, lambda values: values[occupied], *sizes, dtype=np.float32)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.cells.size if self.unpacking is None else self.unpacking.shape[1]

    def acting_on_x(self, operator: LinearOperator) -> LinearOperator:
        """Turn an operator on the window into one on the unknowns."""
        return Chain(operator) if self.unpacking is None else Chain(operator, self.unpacking)

    def in_window(self, values: Array) -> Array:
        """A map of the frame, continued into the margins and cut to the window."""
        return self.widen(values)[self.window]

    def unpack(self, x: Array) -> Array:
        """The values in the window that x stands for."""
        return (x if self.unpacking is None else self.unpacking.matvec(x)).reshape(self.cells.shape)

    def pack(self, values: Array) -> Array:
        """The adjoint of `unpack`. It is also its inverse, for any map that the region allows."""
        return values.ravel() if self.unpacking is None else self.unpacking.rmatvec(values.ravel())

    def wide_map(self, x: Array) -> Array:
        wide = np.zeros(self.wide_inside.shape)
        wide[self.window] = self.unpack(x)
        return wide

    def unknowns(self, wide: Array) -> Array:
        """The x of a wide map. A map with other margins is cut or continued to these."""
        if wide.shape != self.wide_inside.shape:
            rows, columns = np.subtract(wide.shape, self.shape) // 2
            wide = self.widen(replace(self, margins=(rows, columns)).crop(wide))
        return self.pack(wide[self.window])

    def in_pixels(self, point: Any) -> Array:
        """The (column, row) of a point (x, y) that a user gave in metres."""
        metres = real_array("A point", point)
        if metres.shape != (2,):
            raise InputError(f"A point must be (x, y) in metres, not {point!r}.")
        place = (metres - self.origin) / self.pixel
        limits = np.array(self.shape[::-1]) - 0.5
        if not np.all((place >= -0.5 - 1e-6) & (place <= limits + 1e-6)):
            low, high = (np.multiply(end, self.pixel) + self.origin for end in (-0.5, limits))
            raise InputError(
                f"The point ({metres[0]:g}, {metres[1]:g}) lies outside the map, which spans x "
                f"from {low[0]:.4g} to {high[0]:.4g} m and y from {low[1]:.4g} to {high[1]:.4g} m."
            )
        return place

    def select(self, name: str, area: Any) -> Array:
        """The pixels of an area that a user gave as a mask, or as two opposite corners (x, y)."""
        if real_array(name, area).shape != (2, 2):
            return check_mask(name, area, self.shape)
        low, high = np.sort([self.in_pixels(corner) for corner in area], axis=0)
        centres = np.moveaxis(np.indices(self.shape)[::-1], 0, -1)
        chosen = np.all((centres > low - 1e-6) & (centres < high + 1e-6), axis=-1)
        if not chosen.any():
            raise InputError(f"The rectangle given as {name} holds no pixel's centre. Enlarge it.")
        return chosen


def dilate(marked: Array, *, diagonals: bool = False, wraps: bool = False) -> Array:
    """The marked pixels with their four neighbours, or all eight. It is quicker than SciPy's."""
    padded = np.pad(marked, 1, "wrap" if wraps else "edge")
    along_rows = padded[:, :-2] | padded[:, 1:-1] | padded[:, 2:]
    along_columns = along_rows if diagonals else padded[:, 1:-1]
    return along_rows[1:-1] | along_columns[:-2] | along_columns[2:]


def border_mask(shape: tuple[int, ...]) -> Array:
    """True on the outermost pixels."""
    return np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)


def border_of(values: Array) -> Array:
    """The values of the outermost pixels."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def _sum_of_prime_factors(size: int) -> int:
    factor = next((p for p in range(2, int(size**0.5) + 1) if size % p == 0), size)
    return size if factor == size else factor + _sum_of_prime_factors(size // factor)
