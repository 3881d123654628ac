"""What every reader takes and returns: a `Request`, and the frames as the file stores them."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, fields, replace
from importlib import import_module
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from savart._errors import InputError, check_choice
from savart._types import Array
from savart.io._labels import Label, parse_label

MAX_PIXELS = 8192**2
_CHOICES = {
    "layout": ("matrix", "bordered", "columns", "points"),
    "decimal": (".", ","),
    "empty_rows": ("skip", "missing"),
}
T = TypeVar("T")


def option(keyword: str, value: object = None) -> str:
    """Spell an option for a message, for Python and for the command line: "crop= (--crop)"."""
    flag = "--field-unit" if keyword == "unit" else "--" + keyword.replace("_", "-")
    return f"{keyword}= ({flag})" if value is None else f"{keyword}={value!r} ({flag} {value})"


def quoted(names: Sequence[str]) -> str:
    """Quote and join names for a message."""
    shown = ", ".join(repr(name) for name in names[:40])
    return shown if len(names) <= 40 else f"{shown} and {len(names) - 40} more"


def need(module: str, what: str, doing: str = "Reading") -> Any:
    """Import an optional library, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{doing} {what} needs {module}, from savart's `formats` extra: run "
            'pip install ".[formats]" in your clone of savart.'
        ) from error


@dataclass(frozen=True)
class Request:
    """A file to read, with those options of `read_map` that a format's reader needs."""

    path: Path
    channel: str | int | None = None
    frame_axis: int | None = None
    layout: str | None = None
    columns: Sequence[str | int] | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    empty_rows: str | None = None
    max_pixels: int = MAX_PIXELS
    open_files: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name, least in (("skip_rows", 0), ("max_pixels", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{option(name)} must be a whole number from {least} up.")
        if self.frame_axis not in (None, 0, 1, 2, -1):
            raise InputError(f"{option('frame_axis')} must be 0, 1 or 2.")
        columns = self.columns
        if columns is not None and (isinstance(columns, str) or len(columns) not in (3, 4)):
            raise InputError(
                f"{option('columns')} takes the columns of x, y and the value, or of x, y, z and "
                "the value, by name or counted from 0, as in (0, 1, 3)."
            )

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: Mapping[str, Any]) -> "Request":
        """Make a request from options of `read_map`. Those of the conversion are passed over."""
        names = options.keys() & {known.name for known in fields(cls)} - {"path"}
        return cls(Path(path), **{name: options[name] for name in names})

    def keep_open(self, file: AbstractContextManager[T]) -> T:
        """Keep a file open until the caller has loaded its frames."""
        return self.open_files.enter_context(file)

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuse a map over the size limit. Readers call this before they load the values."""
        if prod(int(n) for n in shape) > self.max_pixels:
            raise InputError(
                f"It holds {' × '.join(map(str, shape))} values, over the limit of "
                f"{self.max_pixels}. If memory allows, raise {option('max_pixels')}."
            )

    def pick_channel(self, names: Sequence[str], what: str) -> int:
        """Return the index of the channel that was asked for, or of the only one."""
        if self.channel is not None:
            return find_name(self.channel, names, what, "channel")
        if len(names) > 1:
            raise InputError(
                f"It holds several {what}s: {quoted(names)}. Choose one with {option('channel')}."
            )
        return 0


def find_name(wanted: str | int, names: Sequence[str], what: str, keyword: str) -> int:
    """Return the index of the one name that `wanted` means.

    An exact match comes first. Then the letter case, the unit and the group are ignored in turn.
    Failing all those, a whole number is a position. `what` and `keyword` name the kind of thing and
    the option in the error message.
    """
    text = str(wanted).strip()
    for spelling in (
        lambda name: name,
        lambda name: name.casefold().replace(".", "/").strip("/"),
        lambda name: parse_label(name).name.casefold(),
        lambda name: name.rsplit("/", 1)[-1].casefold() if "/" not in text else None,
    ):
        target = spelling(text)
        found = [i for i, name in enumerate(names) if target and spelling(name) == target]
        if len(found) == 1 and isinstance(wanted, str):
            return found[0]
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    raise InputError(
        f"No single {what} is called {wanted!r}. For {option(keyword)} choose from "
        f"{quoted(names)}, by name or counted from 0."
    )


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

    def fill_units(self, x_unit: str | None, y_unit: str | None, z_unit: str | None) -> None:
        """Give a unit to the coordinates that have none."""
        if self.points is not None:
            pairs = zip(self.points, (x_unit, y_unit, z_unit), strict=False)
            self.points = [along._replace(unit=along.unit or unit) for along, unit in pairs]
        self.x = replace(self.x, unit=self.x.unit or x_unit)
        self.y = replace(self.y, unit=self.y.unit or y_unit)


class FrameStack(NamedTuple):
    """The number of frames in an open file, and a function that reads one of them."""

    frames: int
    load: Callable[[int], StoredMap]
    remark: str = ""  # How the frames were counted, if there was a choice.
    notes: tuple[str, ...] = ()  # These come before the notes of each frame.
