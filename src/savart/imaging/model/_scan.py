"""Where the data were taken. Another arrangement of sensors is a subclass of `Scan`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator

from savart._types import Apply, Array
from savart.imaging.model._geometry import Geometry


class Cover(NamedTuple):
    """How weighted data cover the grid.

    `known` is a stack of the pixels that have data, and `squared` the map of ΣW², or None for one
    everywhere. `density` is the factor on λ that several data in a pixel make. `beyond` marks any
    pixels that lie outside the scan altogether.
    """

    known: Array
    squared: Array | None
    density: float = 1.0
    beyond: Array | None = None


class Scan:
    """Data on the pixel centres, as a stack [component, y, x].

    Noise, outliers and the model's faults are all judged on the grid, so a scan also says how its
    data look there.
    """

    is_grid = True

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self.shape: tuple[int, ...] = (len(np.atleast_2d(geometry.axis)), *geometry.shape)

    @property
    def places(self) -> tuple[Array, Array]:
        """x and y of the data, in pixels."""
        return np.arange(self.shape[2]), np.arange(self.shape[1])[:, None]

    def take(self, given: Array) -> Array:
        """The stack, from values laid out as the user gave the data."""
        return given.reshape(-1, *self.shape[1:])

    def restore(self, stack: Array, fill: Any) -> Array:
        """The inverse of `take`, with `fill` for what that left out."""
        return stack.reshape(*self._geometry.axis.shape[:-1], *self.shape[1:])

    def operator(self) -> LinearOperator:
        """For data off the grid: maps a wide map of g to them."""
        raise NotImplementedError

    def line_sums(self, lines: str) -> Apply:
        """Gives each datum the sum over its line, by broadcasting."""
        return partial(np.sum, axis=-1 if lines == "rows" else -2, keepdims=True)

    def cover(self, used: Array, weights: Array | None) -> Cover:
        return Cover(used, None if weights is None else np.mean(weights**2, axis=0))

    def to_pixels(self, values: Array) -> Array:
        """The maps of the sums over each pixel."""
        return values

    def from_pixels(self, maps: Array) -> Array:
        """The value of each datum's pixel."""
        return maps

    def worst(self, residual: Array, used: Array) -> tuple[Array, Array | bool]:
        """The maps of the residual that speaks for each pixel, and the data that are suspect."""
        return residual, True
