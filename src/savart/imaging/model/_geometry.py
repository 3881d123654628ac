"""Where the sample and the sensor are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from savart._types import Array
from savart.operators import Kernel, Response

_MARGINS = range(9, 16)
_LOW = 2.0  # pixels
# Beyond this share of a side, too little is empty to tell a lead's course from its field.
OPEN_SHARE = 0.75


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """`inside` is the map of where current may flow. The rest is as in `savart.reconstruct`.

    `margins` are the rows and columns of unknown cells around the frame. Open edges go on
    straight from beyond them. The `fringe` is the part of `inside` that the mask did not hold.
    Results saved in format version 1 come from a model that never `averages` over a pixel.
    """

    inside: Array
    pixel: tuple[float, float]
    height: float
    thickness: float
    edges: str
    axis: Array
    psf: float | Response | None
    margins: tuple[int, int] = (0, 0)
    fringe: Array | None = None
    averages: bool = True

    def with_margins(self) -> "Geometry":
        """Where much of a side is open to current, what lies beyond the frame is unknown too."""
        if not self.has_open_side:
            return self
        # Any of these widths serves, so take that which makes the transforms quickest.
        rows, columns = (min(_MARGINS, key=lambda m: _effort(n + 2 * m)) for n in self.shape)
        return replace(self, margins=(rows, columns))

    def grown(self, allowed: Array | bool = True) -> "Geometry":
        """With one more `allowed` pixel around the sample, as the rim lies partly outside any mask.

        Narrow gaps stay, so that no two regions join, and no further part of the frame is reached.
        """
        if not self.is_masked:
            return self
        inside, wraps = self.inside, self.edges == "periodic"
        reached = spread(inside, wraps=wraps)
        narrow = ~inside & ~spread(~reached, True, wraps)
        grown = reached & ~spread(narrow, True, wraps) & allowed
        if self.edges == "open":
            frame = frame_mask(self.shape)
            grown &= ~frame | spread(inside & frame)
        return replace(self, inside=inside | grown, fringe=grown & ~inside)

    def widen(self, values: Array, mode: Any = "edge") -> Array:
        """A map with its margins."""
        return np.pad(values, [(m, m) for m in self.margins], mode) if self.has_margins else values

    def crop(self, wide: Array) -> Array:
        """The frame of wide maps."""
        return wide[(..., *(slice(m, -m or None) for m in self.margins))]

    @property
    def has_margins(self) -> bool:
        return any(self.margins)

    @property
    def has_open_side(self) -> bool:
        sides = (*self.inside[[0, -1]], *self.inside.T[[0, -1]])
        return self.edges == "open" and max(float(side.mean()) for side in sides) >= OPEN_SHARE

    @property
    def shape(self) -> tuple[int, int]:
        return self.inside.shape[0], self.inside.shape[1]

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(
            pixel=self.pixel,
            height=self.height,
            thickness=self.thickness,
            axis=self.axis,
            psf=self.psf,
            averaged=self.is_averaged,
        )

    @property
    def is_averaged(self) -> bool:
        """Whether the sensor is low enough to see the pixels' edges in the in-plane field."""
        return self.averages and self.height_in_pixels < _LOW and bool(self.axis[..., :2].any())

    @cached_property
    def is_masked(self) -> bool:
        return not self.inside.all()

    @property
    def is_enclosed(self) -> bool:
        """Whether no current can cross the frame, so that g is zero beyond it."""
        return self.edges == "closed" or (self.edges == "open" and not frame_of(self.inside).any())

    @property
    def shows_offset(self) -> bool:
        """Whether a uniform reading takes unlikely currents around the frame, and no mask tells."""
        is_upright = self.axis.size == 3 and not self.axis[..., :2].any()
        return self.has_margins and self.has_free_constant and is_upright and not self.is_masked

    @property
    def repeats(self) -> bool:
        return self.edges in ("periodic", "mirror")

    @property
    def has_free_constant(self) -> bool:
        """Whether a constant may be added to g at no change in the field."""
        return not self.is_enclosed and bool(np.isfinite(self.thickness))

    @property
    def height_in_pixels(self) -> float:
        return float(abs(self.height) / max(self.pixel))

    @property
    def resolves_nothing(self) -> bool:
        """Whether the sensor is so far away that all detail within the map is below rounding."""
        return abs(self.height) > 5 * max(np.multiply(self.pixel, self.shape[::-1]))

    def level(self, g: Array) -> float:
        """The constant that the field leaves free: that of g outside, or on the frame."""
        if not self.has_free_constant:
            return 0.0
        border, clear = frame_of(g), ~frame_of(self.inside)
        return np.quantile(border[clear], 0.5, method="lower") if clear.any() else border.mean()


def spread(marked: Array, to_corners: bool = False, wraps: bool = False) -> Array:
    """The marked pixels with their four neighbours, or all eight."""
    wide = np.pad(marked, 1, "wrap" if wraps else "edge")
    along = wide[:, :-2] | wide[:, 1:-1] | wide[:, 2:]
    down = along if to_corners else wide[:, 1:-1]
    return along[1:-1] | down[:-2] | down[2:]


def _effort(size: int) -> int:
    """The sum of the prime factors."""
    factor = next((p for p in range(2, int(size**0.5) + 1) if size % p == 0), size)
    return size if factor == size else factor + _effort(size // factor)


def frame_mask(shape: tuple[int, ...]) -> Array:
    """True on the outermost pixels."""
    return np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)


def frame_of(values: Array) -> Array:
    """The border pixels of a map."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def bounding_box(inside: Array, margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    return (
        slice(max(rows[0] - margin, 0), rows[-1] + 1 + margin),
        slice(max(columns[0] - margin, 0), columns[-1] + 1 + margin),
    )
