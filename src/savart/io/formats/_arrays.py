"""Find the map, its coordinates and its units among a file's named arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import from_points
from savart.io._labels import Label, parse_label
from savart.io._request import Request, listing, option
from savart.io._stored import Axis, Coordinate, Stack, Stored
from savart.io._units import metres_per
from savart.io.text._table import Table, from_matrix, from_table

Index = tuple[int | slice, ...]

_UNIT = ("units", "unit")
_LENGTH_UNIT = ("lengthunits", "lengthunit", "xyunits", "xyunit")


@dataclass(frozen=True)
class Entry:
    """An array that has not been read yet. Groups and structs are joined to its name by "/"."""

    name: str
    shape: tuple[int, ...]
    kind: str  # As in `numpy.dtype.kind`.
    read: Callable[[Index], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # The names of the entries that hold its coordinates.

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def label(self) -> Label:
        return parse_label(self.name.rpartition("/")[2])

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without axes of length one, which MATLAB gives even to vectors."""
        return tuple(n for n in self.shape if n != 1)

    def whole(self) -> Array:
        return np.asarray(self.read((slice(None),) * len(self.shape))).reshape(self.extent)


def loaded(name: str, value: Any) -> Entry:
    """The entry of a value that is in memory already."""
    values = np.asarray(value)
    return Entry(name, values.shape, values.dtype.kind, values.__getitem__)


def stack_of(entries: Sequence[Entry], request: Request, *, frames_last: bool = False) -> Stack:
    """The frames of the array that was asked for, or of the only one that can be a map."""
    entry = _choose(entries, request)
    near = _Neighbours(entries, entry)
    axes = [axis for axis, n in enumerate(entry.shape) if n != 1]
    frame_axis = None
    if len(axes) == 3:
        frame_axis = axes.pop(_frame_axis(entry, near, request, frames_last))
    shape = tuple(entry.shape[axis] for axis in axes)
    request.check_size(shape)

    def load(frame: int) -> Stored:
        index = tuple(
            slice(None) if axis in axes else frame if axis == frame_axis else 0
            for axis in range(len(entry.shape))
        )
        values = np.asarray(entry.read(index))
        if "c" in (entry.kind, values.dtype.kind):  # SciPy lists complex MATLAB arrays as real.
            raise InputError("Its values are complex; save the part that is the field on its own.")
        dimensions = [entry.dimensions[axis] for axis in axes if entry.dimensions]
        stored = _locate(_unpack(values, entry), dimensions, near, request)
        stored.unit = near.value_unit()
        stored.height = near.height()
        if entry.name:
            stored.notes.insert(0, f"Array {entry.name!r}.")
        return stored

    if frame_axis is None:
        return Stack(1, load)
    remark = f"Frames run along axis {frame_axis} of {entry.shape}; see {option('frame_axis')}."
    return Stack(entry.shape[frame_axis], load, remark)


def _choose(entries: Sequence[Entry], request: Request) -> Entry:
    numeric = [e for e in entries if e.kind in "biufc" and e.extent and all(e.extent)]
    axes = {(e.group, e.extent, e.label.axis) for e in numeric}

    def has_positions(entry: Entry) -> bool:
        return all((entry.group, entry.extent, axis) in axes for axis in "xy")

    def is_coordinate(entry: Entry) -> bool:
        return entry.label.axis in ("x", "y") and (len(entry.extent) == 1 or has_positions(entry))

    data = [e for e in numeric if not is_coordinate(e)]
    maps = [e for e in data if len(e.extent) in (2, 3)]
    if not maps:
        maps = [e for e in data if len(e.extent) == 1 and has_positions(e)]
    if request.channel is None:
        maps = [e for e in maps if e.kind != "b"] or maps
        maps = [e for e in maps if e.label.axis != "z" or len(e.extent) > 1] or maps
    if not maps:
        found = listing([f"{e.name} {e.shape}".strip() for e in entries]) or "nothing"
        raise InputError(
            f"It holds no map, only {found}. A map is a 2-D array of numbers, a 3-D stack, or "
            "vectors of x, y and the value. Python objects are never unpickled."
        )
    return maps[request.pick_channel([e.name for e in maps], "array")]


def _setting(value: Any) -> Any:
    """A string, a number or a pair of numbers, from however it was boxed."""
    values = np.ravel(value)
    if values.size != 1:
        return values
    item = values[0].item() if isinstance(values[0], np.generic) else values[0]
    if isinstance(item, bytes):
        try:
            item = item.decode()
        except UnicodeDecodeError:
            item = item.decode("cp1252", errors="replace")
    return item.strip() if isinstance(item, str) else item


class _Neighbours:
    """What describes an array: its attributes, its group, and the groups around that."""

    def __init__(self, entries: Sequence[Entry], entry: Entry) -> None:
        self.entry = entry
        self.named = {e.name: e for e in entries}
        around = [e for e in entries if f"{entry.group}/".startswith(f"{e.group}/".lstrip("/"))]
        self.around = [
            *(loaded(name, value) for name, value in entry.attributes.items()),
            *sorted((e for e in around if e is not entry), key=lambda e: -len(e.group)),
        ]

    def find(self, keys: Sequence[str]) -> tuple[Any, Entry] | None:
        for entry in self.around:
            if entry.label.key in keys and prod(entry.shape) in (1, 2) and entry.kind in "iufSU":
                return _setting(entry.whole()), entry
        return None

    def text(self, keys: Sequence[str]) -> str | None:
        found = self.find(keys)
        return found[0] if found and isinstance(found[0], str) and found[0] else None

    def own_unit(self, entry: Entry) -> str | None:
        for name, value in entry.attributes.items():
            if name.lower() in _UNIT and isinstance(unit := _setting(value), str) and unit:
                return unit
        return self.text([entry.label.key + key for key in _UNIT if entry.name]) or entry.label.unit

    def value_unit(self) -> str | None:
        shared = self.text(("fieldunit", "fieldunits")) or self.text(_UNIT)
        return self.own_unit(self.entry) or (None if metres_per(shared) else shared)

    def length_unit(self, entry: Entry) -> str | None:
        shared = None if {*_UNIT} & {*self.entry.attributes} else self.text(_UNIT)
        own = self.own_unit(entry) or self.text(_LENGTH_UNIT)
        return own or (shared if metres_per(shared) else None)

    def length(self, keys: Sequence[str]) -> tuple[Array, str | None] | None:
        found = self.find(keys)
        if found is None:
            return None
        value, entry = found
        if isinstance(value, str):
            metres = metres_per(value)
            return (np.array([metres]), "m") if metres else None
        sizes = np.ravel(value).astype(float)
        return (sizes, self.length_unit(entry)) if np.isfinite(sizes).all() else None

    def height(self) -> tuple[float, str | None] | None:
        # Beside a width, "height" is the size of the frame.
        plain = () if self.find(("width",)) else ("height",)
        found = self.length(("standoff", "sensorheight", *plain))
        return (float(found[0][0]), found[1]) if found and found[0].size == 1 else None

    def along(self, axis: str) -> Entry | None:
        found = [e for e in self.around if e.label.axis == axis and e.extent and e.kind in "iuf"]
        found = [e for e in found if e.group == found[0].group]
        if len(found) > 1:
            found = [e for e in found if len(e.extent) == 1] or found
        if len(found) > 1:
            raise InputError(
                f"Each of {listing([e.name for e in found])} may hold {axis}. Keep only one, or "
                f"ignore all with {option('layout', 'matrix')}."
            )
        return found[0] if found else None

    def stated_axis(self, name: str) -> str | None:
        """What the CF attribute `axis` of a dimension's coordinate says."""
        stated = self.named[name].attributes.get("axis") if name in self.named else None
        return None if stated is None else _axis_of(str(_setting(stated)))

    def coordinate(self, entry: Entry) -> Coordinate:
        values = _unpack(entry.whole(), entry)
        return Coordinate(values.astype(float).ravel(), self.length_unit(entry))


def _frame_axis(entry: Entry, near: _Neighbours, request: Request, frames_last: bool) -> int:
    if request.frame_axis is not None:
        return request.frame_axis
    names = [name for name, n in zip(entry.dimensions, entry.shape, strict=False) if n != 1]
    others = [i for i, name in enumerate(names) if _axis_of(name) not in ("x", "y")]
    if len(others) == 1:
        return others[0]
    order = (2, 0, 1) if frames_last else (0, 2, 1)
    if request.layout != "matrix" and (x := near.along("x")) and (y := near.along("y")):
        sizes = sorted(x.extent if len(x.extent) == 2 else x.extent + y.extent)
        for axis in order:
            if sorted(entry.extent[:axis] + entry.extent[axis + 1 :]) == sizes:
                return axis
    return order[0]


def _axis_of(name: str) -> str | None:
    return parse_label(name.rpartition("/")[2]).axis


def _unpack(values: Array, entry: Entry) -> Array:
    """Apply netCDF's conventions for missing and packed values."""
    stated = {name: np.ravel(value) for name, value in entry.attributes.items()}
    missing = np.zeros(values.shape, bool)
    unsigned = "_Unsigned" in stated and str(_setting(stated["_Unsigned"])).lower() == "true"
    # A mark such as -9999 must not wrap round to a count that was measured.
    mark_type = values.dtype if values.dtype.kind == "f" or unsigned else float
    for name in {"_FillValue", "missing_value"} & stated.keys():
        missing |= np.isin(values, stated[name].astype(mark_type))
    if entry.dimensions and values.dtype.kind == "f" and values.itemsize >= 4:
        missing |= values == 9.969209968386869e36  # What netCDF leaves in unwritten cells.
    if unsigned:
        values = values.view(values.dtype.str.replace("i", "u"))
    low, high = stated.get("valid_range", (-np.inf, np.inf))
    missing |= (values < stated.get("valid_min", low)) | (values > stated.get("valid_max", high))
    if {"scale_factor", "add_offset"} & stated.keys():
        values = values.astype(float) * stated.get("scale_factor", 1) + stated.get("add_offset", 0)
    return np.where(missing, np.nan, values) if missing.any() else values


def _locate(values: Array, dimensions: list[str], near: _Neighbours, request: Request) -> Stored:
    """Give values their positions."""
    if request.layout == "matrix" and values.ndim == 2:
        return _with_pixel(Stored(values), near)
    x, y = near.along("x"), near.along("y")
    named = [_axis_of(name) or near.stated_axis(name) for name in dimensions]
    transposed = values.ndim == 2 and bool(named) and (named[0] == "x" or named[1] == "y")
    if len(dimensions) == 2 and all(name in near.named for name in dimensions):
        y, x = (near.named[name] for name in dimensions[:: -1 if transposed else 1])
    if x is None or y is None:
        if x or y:
            raise InputError(
                f"It has coordinates for {'x' if x else 'y'} only. Add the other, or ignore them "
                f"with {option('layout', 'matrix')}."
            )
        stored = Stored(values, transposed=True) if transposed else None
        return _with_pixel(
            stored or from_table(Table(values), replace(request, channel=None)), near
        )
    if x.extent == y.extent == values.shape:
        z = near.along("z") if values.ndim == 1 else None
        given = [x, y, z] if z and z.extent == values.shape else [x, y]
        return from_points([near.coordinate(e) for e in given], values.ravel(), request)
    if y.extent + x.extent != values.shape:
        transposed = True
    if (x.extent + y.extent if transposed else y.extent + x.extent) != values.shape:
        raise InputError(
            f"The coordinates {x.name!r} {x.extent} and {y.name!r} {y.extent} do not fit the map "
            f"{values.shape}. Correct them, or ignore them with {option('layout', 'matrix')}."
        )
    matrix = values.T if transposed else values
    stored = from_matrix(matrix, near.coordinate(x), near.coordinate(y), request)
    if stored.values is matrix:
        stored.values, stored.transposed = values, transposed
    stored.notes.insert(0, f"Coordinates: x = {x.name!r}, y = {y.name!r}.")
    if x.extent == y.extent and not any(named):
        stored.notes.append("The map is square, and is taken to be indexed [y, x].")
    return stored


def _with_pixel(stored: Stored, near: _Neighbours) -> Stored:
    pixel = near.length(("pixel", "pixelsize"))
    dx, dy = near.length(("dx",)) or pixel, near.length(("dy",)) or pixel
    if dx and dy and stored.points is None and stored.x.step is None:
        x_step, y_step = float(dx[0][0]), float(dy[0][-1])
        stored.x = Axis(abs(x_step), unit=dx[1], descending=x_step < 0)
        stored.y = Axis(abs(y_step), unit=dy[1], descending=y_step < 0)
    return stored
