"""What every reader returns: the frames of a file, before any conversion, crop or flip."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._labels import Label
from savart.io._request import Request, option


@dataclass(frozen=True)
class GridAxis:
    """An evenly spaced axis, with its step and its lowest coordinate in `unit`."""

    step: float | None = None
    low: float = 0.0
    unit: str | None = None
    descending: bool = False


class Coordinate(NamedTuple):
    """The x, y or z of every point, in `unit`."""

    values: Array
    unit: str | None


@dataclass
class StoredMap:
    """One frame, in the order and the units of its file."""

    values: Array
    unit: str | None = None
    x: GridAxis = field(default_factory=GridAxis)
    y: GridAxis = field(default_factory=GridAxis)
    transposed: bool = False  # Whether the values are indexed [x, y].
    picture: bool = False  # Whether a mask in a picture lines up with it pixel for pixel.
    points: list[Coordinate] | None = None  # x, y and perhaps z, if they form no grid.
    height: tuple[float, str | None] | None = None  # The sensor's height and its unit.
    notes: list[str] = field(default_factory=list)
    unit_ambiguity: str | None = None  # Why the caller must give the unit.

    def take_unit(self, label: Label) -> None:
        """Take the unit of the values from the name of their column or array."""
        self.unit = label.unit
        self.unit_ambiguity = label.ambiguity


class FrameStack(NamedTuple):
    """The number of frames in an open file, and a function that reads one of them."""

    frames: int
    load: Callable[[int], StoredMap]
    remark: str = ""  # How the frames were counted, if there was a choice.

    def with_notes(self, *notes: str) -> "FrameStack":
        """Return a stack that puts these notes first on each frame."""

        def load(frame: int) -> StoredMap:
            stored = self.load(frame)
            stored.notes[:0] = notes
            return stored

        return self._replace(load=load)


def from_picture(pixels: Array, request: Request, *, coloured: bool, alpha: bool) -> StoredMap:
    """Make a map from the pixels of a TIFF or PNG, of shape (rows, columns, channels)."""
    opacity = pixels[..., -1] if alpha else None
    planes = pixels[..., :-1] if alpha else pixels
    count = planes.shape[-1]
    names = ["red", "green", "blue"] if coloured and count == 3 else [*map(str, range(count))]
    notes = ["A picture, which has the top row first."]
    if request.channel is not None:
        index = request.pick_channel(names, "channel")
        notes.append(f"Channel {names[index]!r}.")
    elif count == 1 or (planes == planes[..., :1]).all():
        index = 0
    else:
        raise InputError(
            f"Its channels {', '.join(names)} differ. Choose one with {option('channel')}; if it "
            "is a false-colour plot, export the numbers instead."
        )
    values = planes[..., index]
    if opacity is not None and not opacity.all():
        values = np.where(opacity == 0, np.nan, values)
        notes.append("Transparent pixels count as missing.")
    return StoredMap(values, y=GridAxis(descending=True), picture=True, notes=notes)
