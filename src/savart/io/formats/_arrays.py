"""Find the map, its coordinates and its units among a file's named arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import from_points
from savart.io._labels import axes_of
from savart.io._request import Request, listing, option
from savart.io._stated import apply_lengths
from savart.io._stored import Stack, Stored
from savart.io.formats._entry import Entry
from savart.io.formats._neighbours import Neighbours, unboxed
from savart.io.formats._packing import unpack
from savart.io.text._map import from_matrix, from_table
from savart.io.text._table import Table

_ROUNDING = 1e3  # times the precision: an imaginary part that a transform leaves


def stack_of(entries: Sequence[Entry], request: Request, *, frames_last: bool = False) -> Stack:
    """The frames of the array that was asked for, or of the only one that can be a map."""
    entry = _choose(entries, request)
    near = Neighbours(entries, entry)
    axes, named = [axis for axis, n in enumerate(entry.shape) if n != 1], near.dimensions()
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
        dimensions = [named[axis] for axis in axes if named]
        stored = _locate(unpack(_real_part(values), entry), dimensions, near, request)
        label = near.value_label()
        stored.unit, stored.unit_doubt = label.unit, label.doubt if label.name else None
        apply_lengths(stored, near.length)
        if values.dtype.kind == "c":
            stored.notes.append("The imaginary part is only rounding error, and is left out.")
        if entry.name:
            stored.notes.insert(0, f"Array {entry.name!r}.")
        return stored

    if frame_axis is None:
        return Stack(1, load)
    remark = f"Frames run along axis {frame_axis} of {entry.shape}; see {option('frame_axis')}."
    return Stack(entry.shape[frame_axis], load, remark)


def _choose(entries: Sequence[Entry], request: Request) -> Entry:
    numeric = [e for e in entries if e.kind in "biufc" and e.extent and all(e.extent)]
    boxes = unboxed(entries)
    axes = {(e.group, e.extent, e.label.axis) for e in (boxes.get(n.name, n) for n in numeric)}

    def has_positions(entry: Entry) -> bool:
        entry = boxes.get(entry.name, entry)
        return all((entry.group, entry.extent, axis) in axes for axis in "xy")

    def is_coordinate(entry: Entry) -> bool:
        axis = boxes.get(entry.name, entry).label.axis
        return axis in ("x", "y") and (len(entry.extent) == 1 or has_positions(entry))

    data = [e for e in numeric if not is_coordinate(e)]
    maps = [e for e in data if len(e.extent) in (2, 3)]
    if not maps:
        maps = [e for e in data if len(e.extent) == 1 and has_positions(e)]
    if request.channel is None:
        maps = [e for e in maps if e.kind != "b" and e.label.key != "index"] or maps
        maps = [e for e in maps if e.label.axis != "z" or len(e.extent) > 1] or maps
    if not maps:
        found = listing([f"{e.name} {e.shape}".strip() for e in entries]) or "nothing"
        raise InputError(
            f"It holds no map, only {found}. A map is a 2-D array of numbers, a 3-D stack, or "
            "vectors of x, y and the value. Python objects are never unpickled."
        )
    boxed = [e for e in maps if e.name in boxes and boxes[e.name].name == request.channel]
    return boxed[0] if boxed else maps[request.pick_channel([e.name for e in maps], "array")]


def _real_part(values: Array) -> Array:
    if values.dtype.kind != "c":
        return values
    real, imaginary = (np.max(np.abs(np.nan_to_num(part))) for part in (values.real, values.imag))
    if imaginary > _ROUNDING * np.finfo(values.dtype).eps * real:
        raise InputError("Its values are complex; save the part that is the field on its own.")
    return values.real


def _frame_axis(entry: Entry, near: Neighbours, request: Request, frames_last: bool) -> int:
    if request.frame_axis is not None:
        return request.frame_axis
    names = [name for name, n in zip(near.dimensions(), entry.shape, strict=False) if n != 1]
    others = [i for i, axis in enumerate(_axes_of(names, near)) if axis not in ("x", "y")]
    if len(others) == 1:
        return others[0]
    order = (2, 0, 1) if frames_last else (0, 2, 1)
    if request.layout != "matrix" and (x := near.along("x")) and (y := near.along("y")):
        sizes = sorted(x.extent if len(x.extent) == 2 else x.extent + y.extent)
        for axis in order:
            if sorted(entry.extent[:axis] + entry.extent[axis + 1 :]) == sizes:
                return axis
    return order[0]


def _axes_of(dimensions: Sequence[str], near: Neighbours) -> list[str | None]:
    named = axes_of([name.rpartition("/")[2] for name in dimensions])
    return [axis or near.stated_axis(name) for axis, name in zip(named, dimensions, strict=True)]


def _locate(values: Array, dimensions: list[str], near: Neighbours, request: Request) -> Stored:
    """Give values their positions."""
    if request.layout == "matrix" and values.ndim == 2:
        return Stored(values)
    x, y = near.along("x"), near.along("y")
    named = _axes_of(dimensions, near)
    transposed = values.ndim == 2 and bool(named) and (named[0] == "x" or named[1] == "y")
    if len(dimensions) == 2 and all(name in near.named for name in dimensions):
        y, x = (near.named[name] for name in dimensions[:: -1 if transposed else 1])
    if x is None or y is None:
        if x or y:
            raise InputError(
                f"It has coordinates for {'x' if x else 'y'} only. Add the other, or ignore them "
                f"with {option('layout', 'matrix')}."
            )
        if transposed:
            return Stored(values, transposed=True)
        return from_table(Table(values), replace(request, channel=None))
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
