"""Find the map, its coordinates and its units among a file's named arrays.

The readers of NumPy, MATLAB, HDF5, netCDF and JSON files only list their arrays, as `NamedArray`.
`find_frames` then chooses the map, and `ArrayMetadata` looks up what the others say about it.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import from_matrix, from_points
from savart.io._labels import Label, axes_of, mentioned_axis, parse_label
from savart.io._metadata import LENGTH_UNIT_KEYS, UNIT_KEYS, StatedLength, apply_lengths, unit_keys
from savart.io._reader import Coordinate, FrameStack, Request, StoredMap, option, quoted
from savart.io._units import metres_per
from savart.io.text._layout import from_table
from savart.io.text._table import Table

Index = tuple[int | slice, ...]

# The names under which a group holds the numbers of a single quantity.
_CONTENTS = ("value", "values", "array", "data", "magnitude")
_METADATA_GROUPS = (
    *("meta", "metadata", "header", "info", "attrs", "attributes", "params", "parameters"),
    *("settings", "config", "calibration", "sensor", "axes", "coords", "coordinates", "grid"),
)

# An imaginary part below this many machine epsilons is rounding error, as an FFT leaves.
_ROUNDING = 1e3

# The values that netCDF leaves in unwritten cells, by type. Single bytes have none.
_DEFAULT_FILLS = dict.fromkeys(("f4", "f8"), 9.969209968386869e36)
_DEFAULT_FILLS |= {"i2": -32767, "i4": -2147483647, "i8": -9223372036854775806}
_DEFAULT_FILLS |= {"u2": 65535, "u4": 4294967295, "u8": 18446744073709551614}


@dataclass(frozen=True)
class NamedArray:
    """An array that has not been read yet. Groups and structs are joined to its name by "/"."""

    name: str
    shape: tuple[int, ...]
    kind: str  # As in `numpy.dtype.kind`.
    read: Callable[[Index], Array]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # The names of the arrays that hold its coordinates.

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def label(self) -> Label:
        return parse_label(self.name.rpartition("/")[2])

    @property
    def squeezed(self) -> tuple[int, ...]:
        """The shape without axes of length one, which MATLAB gives even to vectors."""
        return tuple(n for n in self.shape if n != 1)

    def read_all(self) -> Array:
        return np.asarray(self.read((slice(None),) * len(self.shape))).reshape(self.squeezed)


def in_memory(name: str, value: Any) -> NamedArray:
    """Wrap a value that has been read already."""
    values = np.asarray(value)
    return NamedArray(name, values.shape, values.dtype.kind, values.__getitem__)


def plain_value(value: Any) -> Any:
    """Unwrap an array of one element to a plain string or number. Flatten any other array."""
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


def _grouped_quantities(arrays: Sequence[NamedArray]) -> dict[str, NamedArray]:
    """Find the groups that stand for one quantity, such as X/array with X/unit.

    The result maps the name of the member to an array that has the group's name and unit.
    """
    groups = defaultdict(list)
    for array in arrays:
        groups[array.group].append(array)
    found = {}
    for group, members in groups.items():
        numbers = [array for array in members if array.kind in "iufc"]
        described = (*members, *groups.get(f"{group}/attrs", ()))
        scalars = [a for a in described if not a.squeezed]
        units = {a.label.key: a.read_all() for a in scalars if a.label.key in UNIT_KEYS}
        pair = sorted((a for a in numbers if not a.squeezed), key=lambda a: a.label.key)
        if group and len(numbers) == 1 and numbers[0].label.key in _CONTENTS:
            attributes = units | dict(numbers[0].attributes)
            found[numbers[0].name] = replace(numbers[0], name=group, attributes=attributes)
        elif group and len(numbers) == 2 and [a.label.key for a in pair] == ["x", "y"]:
            both = in_memory(group, [a.read_all() for a in pair])
            found[pair[0].name] = replace(both, attributes=units)
    return found


class ArrayMetadata:
    """What the rest of a file says about one array.

    Names are looked up in the array's attributes first, then in its own group and the groups that
    enclose it, and last in groups with names such as "meta" or "parameters".
    """

    def __init__(self, arrays: Sequence[NamedArray], array: NamedArray) -> None:
        self.array = array
        self.named = {a.name: a for a in arrays}
        quantities = _grouped_quantities(arrays)
        others = [quantities.get(a.name, a) for a in arrays if a is not array]

        def encloses(group: str) -> bool:
            return f"{array.group}/".startswith(f"{group}/".lstrip("/"))

        def describes(group: str) -> bool:
            outer, _, name = group.rpartition("/")
            return not encloses(group) and encloses(outer) and name.casefold() in _METADATA_GROUPS

        self.around = [
            *(in_memory(name, value) for name, value in array.attributes.items()),
            *sorted((a for a in others if encloses(a.group)), key=lambda a: -len(a.group)),
            *(a for a in others if describes(a.group)),
        ]

    def find(self, keys: Sequence[str]) -> tuple[Any, NamedArray] | None:
        """Return the nearest string, number or pair under one of these keys, and its array."""
        for array in self.around:
            if array.label.key in keys and prod(array.shape) in (1, 2) and array.kind in "iufSU":
                return plain_value(array.read_all()), array
        return None

    def text(self, keys: Sequence[str]) -> str | None:
        found = self.find(keys)
        return found[0] if found and isinstance(found[0], str) and found[0] else None

    def _stated_unit(self, array: NamedArray) -> str | None:
        for name, value in array.attributes.items():
            if name.lower() in UNIT_KEYS and isinstance(unit := plain_value(value), str) and unit:
                return unit
        listed = self.named.get(f"{array.group}/units/{array.label.name}".lstrip("/"))
        if listed and listed.kind in "SU" and not listed.squeezed:
            return str(plain_value(listed.read_all()))
        return self.text([array.label.key + key for key in UNIT_KEYS if array.name])

    def value_label(self) -> Label:
        """Return the unit of the values, with the array's name if the unit is part of that."""
        if (stated := self._stated_unit(self.array)) or not self.array.label.unit:
            shared = self.text(unit_keys(self.length)) or self.text(UNIT_KEYS)
            return Label("", stated or (None if metres_per(shared) else shared))
        return self.array.label

    def length_unit(self, array: NamedArray) -> str | None:
        """Return the unit of a coordinate or of a stated length."""
        shared = None if {*UNIT_KEYS} & {*self.array.attributes} else self.text(UNIT_KEYS)
        own = self._stated_unit(array) or array.label.unit or self.text(LENGTH_UNIT_KEYS)
        if not own and array.label.key.startswith("pixel"):
            own = self.text([f"pixel{key}" for key in UNIT_KEYS])
        return own or (shared if metres_per(shared) else None)

    def length(self, keys: Sequence[str]) -> StatedLength | None:
        found = next(filter(None, (self.find([key]) for key in keys)), None)
        if found is None:
            return None
        value, array = found
        if isinstance(value, str):
            metres = metres_per(value)
            return StatedLength(array.name, (metres,), "m") if metres else None
        if np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value).all():
            return None
        return StatedLength(array.name, tuple(map(float, np.ravel(value))), self.length_unit(array))

    def along(self, axis: str) -> NamedArray | None:
        """Return the array that holds the coordinates along x, y or z, if there is one."""
        found = [a for a in self.around if a.label.axis == axis and a.squeezed and a.kind in "iuf"]
        found = [a for a in found if a.group == found[0].group] or self._vectors_that_fit(axis)
        if len(found) > 1:
            found = [a for a in found if len(a.squeezed) == 1] or found
        if len(found) > 1:
            raise InputError(
                f"Each of {quoted([a.name for a in found])} may hold {axis}. Keep only one, or "
                f"ignore all with {option('layout', 'matrix')}."
            )
        return found[0] if found else None

    def _vectors_that_fit(self, axis: str) -> list[NamedArray]:
        """Accept vectors such as "x_range" and "y_range" if their lengths match the map."""
        vectors = [a for a in self.around if len(a.squeezed) == 1 and a.kind in "iuf"]
        x, y = ([a for a in vectors if mentioned_axis(a.label) == name] for name in "xy")
        if not len(x) == len(y) == 1:
            return []
        fit = sorted(x[0].squeezed + y[0].squeezed) == sorted(self.array.squeezed)
        return {"x": x, "y": y}.get(axis, []) if fit else []

    def dimensions(self) -> tuple[str, ...]:
        """Return the names of the dimensions. NeXus and xarray list them beside the array."""
        lists = (a for a in self.around if a.label.key in ("axes", "dims", "dimensions"))
        for listed in lists if not self.array.dimensions else ():
            if listed.kind in "OSU" and listed.squeezed == (len(self.array.shape),):
                names = map(plain_value, listed.read_all())
                return tuple(f"{listed.group}/{name}".lstrip("/") for name in names)
        return self.array.dimensions

    def axes_of(self, dimensions: Sequence[str]) -> list[str | None]:
        """Return the axis of each dimension, from its name or its coordinate's attributes."""

        def stated(name: str) -> str | None:
            attributes = self.named[name].attributes if name in self.named else {}
            texts = (plain_value(attributes.get(key)) for key in ("axis", "long_name", "label"))
            return next(filter(None, (parse_label(str(text)).axis for text in texts)), None)

        named = axes_of([name.rpartition("/")[2] for name in dimensions])
        return [axis or stated(name) for axis, name in zip(named, dimensions, strict=True)]

    def coordinate(self, array: NamedArray) -> Coordinate:
        values = _unpack(array.read_all(), array)
        return Coordinate(values.astype(float).ravel(), self.length_unit(array))


def find_frames(
    arrays: Sequence[NamedArray], request: Request, *, frames_last: bool = False
) -> FrameStack:
    """Return the frames of the array that was asked for, or of the only possible map.

    `frames_last` says that a 3-D array counts frames along its last axis by default, as in MATLAB.
    """
    array = _choose(arrays, request)
    metadata = ArrayMetadata(arrays, array)
    axes = [axis for axis, n in enumerate(array.shape) if n != 1]
    named = metadata.dimensions()
    frame_axis = None
    if len(axes) == 3:
        frame_axis = axes.pop(_frame_axis(metadata, request, frames_last))
    request.check_size([array.shape[axis] for axis in axes])

    def load(frame: int) -> StoredMap:
        wanted: dict[Any, Any] = {frame_axis: frame} | dict.fromkeys(axes, slice(None))
        index = tuple(wanted.get(axis, 0) for axis in range(len(array.shape)))
        values = np.asarray(array.read(index))
        dimensions = [named[axis] for axis in axes if named]
        stored = _locate(_unpack(_real_part(values), array), dimensions, metadata, request)
        label = metadata.value_label()
        stored.unit = label.unit
        stored.unit_ambiguity = label.ambiguity if label.name else None
        apply_lengths(stored, metadata.length)
        if values.dtype.kind == "c":
            stored.notes.append("The imaginary part is only rounding error, and is left out.")
        if array.name:
            stored.notes.insert(0, f"Array {array.name!r}.")
        return stored

    if frame_axis is None:
        return FrameStack(1, load)
    remark = f"Frames run along axis {frame_axis} of {array.shape}; see {option('frame_axis')}."
    return FrameStack(array.shape[frame_axis], load, remark)


def _choose(arrays: Sequence[NamedArray], request: Request) -> NamedArray:
    """Return the array that holds the map."""
    numeric = [a for a in arrays if a.kind in "biufc" and a.squeezed and all(a.squeezed)]
    quantities = _grouped_quantities(arrays)
    described = [quantities.get(a.name, a) for a in numeric]
    axes = {(a.group, a.squeezed, a.label.axis) for a in described}

    def has_positions(array: NamedArray) -> bool:
        array = quantities.get(array.name, array)
        return all((array.group, array.squeezed, axis) in axes for axis in "xy")

    def is_coordinate(array: NamedArray) -> bool:
        axis = quantities.get(array.name, array).label.axis
        return axis in ("x", "y") and (len(array.squeezed) == 1 or has_positions(array))

    data = [a for a in numeric if not is_coordinate(a)]
    maps = [a for a in data if len(a.squeezed) in (2, 3)]
    if not maps:
        maps = [a for a in data if len(a.squeezed) == 1 and has_positions(a)]
    if request.channel is None:
        maps = [a for a in maps if a.kind != "b" and a.label.key != "index"] or maps
        maps = [a for a in maps if a.label.axis != "z" or len(a.squeezed) > 1] or maps
    if not maps:
        found = quoted([f"{a.name} {a.shape}".strip() for a in arrays]) or "nothing"
        raise InputError(
            f"It holds no map, only {found}. A map is a 2-D array of numbers, a 3-D stack, or "
            "vectors of x, y and the value. Python objects are never unpickled."
        )
    named = [a for a in maps if a.name in quantities and quantities[a.name].name == request.channel]
    return named[0] if named else maps[request.pick_channel([a.name for a in maps], "array")]


def _real_part(values: Array) -> Array:
    if values.dtype.kind != "c":
        return values
    real, imaginary = (np.max(np.abs(np.nan_to_num(part))) for part in (values.real, values.imag))
    if imaginary > _ROUNDING * np.finfo(values.dtype).eps * real:
        raise InputError("Its values are complex; save the part that is the field on its own.")
    return values.real


def _frame_axis(metadata: ArrayMetadata, request: Request, frames_last: bool) -> int:
    """Return which axis of a 3-D array counts the frames."""
    array = metadata.array
    if request.frame_axis is not None:
        return request.frame_axis
    names = [name for name, n in zip(metadata.dimensions(), array.shape, strict=False) if n != 1]
    others = [i for i, axis in enumerate(metadata.axes_of(names)) if axis not in ("x", "y")]
    if len(others) == 1:
        return others[0]
    order = (2, 0, 1) if frames_last else (0, 2, 1)
    if request.layout != "matrix" and (x := metadata.along("x")) and (y := metadata.along("y")):
        sizes = sorted(x.squeezed if len(x.squeezed) == 2 else x.squeezed + y.squeezed)
        for axis in order:
            if sorted(array.squeezed[:axis] + array.squeezed[axis + 1 :]) == sizes:
                return axis
    return order[0]


def _locate(values: Array, dims: list[str], metadata: ArrayMetadata, request: Request) -> StoredMap:
    """Combine one frame's values with the coordinates that the file gives for them."""
    if request.layout == "matrix" and values.ndim == 2:
        return StoredMap(values)
    x, y = map(metadata.along, "xy")
    named = metadata.axes_of(dims)
    transposed = values.ndim == 2 and bool(named) and (named[0] == "x" or named[1] == "y")
    if len(dims) == 2 and all(name in metadata.named for name in dims):
        y, x = (metadata.named[name] for name in dims[:: -1 if transposed else 1])
    if x is None or y is None:
        if x or y:
            raise InputError(
                f"It has coordinates for {'x' if x else 'y'} only. Add the other, or ignore them "
                f"with {option('layout', 'matrix')}."
            )
        if transposed:
            return StoredMap(values, transposed=True)
        return from_table(Table(values), replace(request, channel=None))
    if x.squeezed == y.squeezed == values.shape:
        z = metadata.along("z") if values.ndim == 1 else None
        given = [x, y, z] if z and z.squeezed == values.shape else [x, y]
        return from_points([metadata.coordinate(a) for a in given], values.ravel(), request)
    if y.squeezed + x.squeezed != values.shape:
        transposed = True
    if (x.squeezed + y.squeezed if transposed else y.squeezed + x.squeezed) != values.shape:
        raise InputError(
            f"The coordinates {x.name!r} {x.squeezed} and {y.name!r} {y.squeezed} do not fit the "
            f"map {values.shape}. Correct them, or ignore them with {option('layout', 'matrix')}."
        )
    matrix = values.T if transposed else values
    stored = from_matrix(matrix, metadata.coordinate(x), metadata.coordinate(y), request)
    if stored.values is matrix:
        stored = replace(stored, values=values, transposed=transposed)
    stored.notes.insert(0, f"Coordinates: x = {x.name!r}, y = {y.name!r}.")
    if x.squeezed == y.squeezed and not any(named):
        stored.notes.append("The map is square, and is taken to be indexed [y, x].")
    return stored


def _unpack(values: Array, array: NamedArray) -> Array:
    """Apply netCDF's attributes: scale and offset packed values, and set missing ones to NaN."""
    stated = {name: np.ravel(value) for name, value in array.attributes.items()}
    missing = np.zeros(values.shape, bool)
    stored_type = values.dtype
    fill = _DEFAULT_FILLS.get(stored_type.str[1:])
    if array.dimensions and fill and (stored_type.kind == "f" or "_FillValue" not in stated):
        missing |= values == fill
    unsigned = "_Unsigned" in stated and str(plain_value(stated["_Unsigned"])).lower() == "true"
    if unsigned:
        values = values.view(stored_type.str.replace("i", "u"))
    is_packed = "scale_factor" in stated or "add_offset" in stated
    scale = stated.get("scale_factor", np.ones(1))
    unpacked = values.astype(float) * scale + stated.get("add_offset", 0) if is_packed else values

    def mark(name: str) -> Array:
        """Cast an attribute for comparison, so that -9999 cannot wrap round to a valid count."""
        if unsigned and stated[name].dtype.kind == "i":
            return stated[name].astype(values.dtype)
        return stated[name].astype(stored_type if stored_type.kind == "f" else float)

    for name in {"_FillValue", "missing_value"} & stated.keys():
        missing |= np.isin(values, mark(name))
    for name in {"valid_range", "valid_min", "valid_max"} & stated.keys():
        limits = mark(name)
        # Floating-point limits on packed integers apply after unpacking, to within half a count.
        is_scaled = is_packed and stated[name].dtype.kind == "f" != stored_type.kind
        judged = unpacked if is_scaled else values
        slack = abs(scale[0]) / 2 if is_scaled else 0.0
        if name != "valid_max":
            missing |= judged < limits[0] - slack
        if name != "valid_min":
            missing |= judged > limits[-1] + slack
    return np.where(missing, np.nan, unpacked) if missing.any() else unpacked
