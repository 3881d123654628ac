"""What a reader found in a file, before any conversion, crop or flip."""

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
    """An evenly spaced axis: its step and its least coordinate, in `unit`."""

    step: float | None = None
    low: float = 0.0
    unit: str | None = None
    descending: bool = False


class Coordinate(NamedTuple):
    """One coordinate of each point."""

    values: Array
    unit: str | None


@dataclass
class StoredMap:
    """One frame as its file holds it."""

    values: Array
    unit: str | None = None
    x: GridAxis = field(default_factory=GridAxis)
    y: GridAxis = field(default_factory=GridAxis)
    transposed: bool = False  # Stored as [x, y].
    picture: bool = False
    points: list[Coordinate] | None = None
    height: tuple[float, str | None] | None = None
    notes: list[str] = field(default_factory=list)
    unit_ambiguity: str | None = None  # Why the caller must give the unit.

    def take_unit(self, label: Label) -> None:
        self.unit, self.unit_ambiguity = label.unit, label.ambiguity


class FrameStack(NamedTuple):
    """The frames of an open file; `load` reads one."""

    frames: int
    load: Callable[[int], StoredMap]
    remark: str = ""  # How the frames were counted, where that could be otherwise.

    def with_notes(self, *notes: str) -> "FrameStack":
        """The same, with these notes first on each frame."""

        def load(frame: int) -> StoredMap:
            stored = self.load(frame)
            stored.notes[:0] = notes
            return stored

        return self._replace(load=load)


def from_picture(pixels: Array, request: Request, *, coloured: bool, alpha: bool) -> StoredMap:
    """The values in a picture of shape (rows, columns, samples)."""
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
