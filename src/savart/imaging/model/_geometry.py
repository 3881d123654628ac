"""Where the sample and the sensor are."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from savart._types import Array
from savart.operators import Kernel, Response


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry:
    """`inside` is the map of where current may flow. The rest is as in `savart.reconstruct`."""

    inside: Array
    pixel: tuple[float, float]
    height: float
    thickness: float
    edges: str
    axis: Array
    psf: float | Response | None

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
        )

    @cached_property
    def is_masked(self) -> bool:
        return not self.inside.all()

    @property
    def is_enclosed(self) -> bool:
        """Whether no current can cross the frame, so that g is zero beyond it."""
        return self.edges == "closed" or (self.edges == "open" and not frame_of(self.inside).any())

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


def frame_of(values: Array) -> Array:
    """The border pixels of a map."""
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def bounding_box(inside: Array, margin: int = 0) -> tuple[slice, slice]:
    rows, columns = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    return (
        slice(max(rows[0] - margin, 0), rows[-1] + 1 + margin),
        slice(max(columns[0] - margin, 0), columns[-1] + 1 + margin),
    )
