"""What a reader found in a file, before any conversion, crop or flip."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from savart._types import Array
from savart.io._labels import Label


@dataclass(frozen=True)
class Axis:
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
class Stored:
    """One frame as its file holds it."""

    values: Array
    unit: str | None = None
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    transposed: bool = False  # Stored as [x, y].
    picture: bool = False
    points: list[Coordinate] | None = None
    height: tuple[float, str | None] | None = None
    notes: list[str] = field(default_factory=list)
    unit_doubt: str | None = None  # Why the caller must give the unit.

    def take_unit(self, label: Label) -> None:
        self.unit, self.unit_doubt = label.unit, label.doubt


class Stack(NamedTuple):
    """The frames of an open file; `load` reads one."""

    frames: int
    load: Callable[[int], Stored]
    remark: str = ""  # How the frames were counted, where that could be otherwise.

    def noting(self, *notes: str) -> "Stack":
        """The same, with these notes first on each frame."""

        def load(frame: int) -> Stored:
            stored = self.load(frame)
            stored.notes[:0] = notes
            return stored

        return self._replace(load=load)
