"""HDF5, and the formats built on it: netCDF-4, MATLAB v7.3 and QCoDeS."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._arrays import Index, NamedArray, find_frames, in_memory, plain_value
from savart.io._reader import FrameStack, Request, need

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


def open_hdf5(request: Request) -> FrameStack:
    """Open an HDF5 or netCDF-4 file."""
    file = request.keep_open(need("h5py", "HDF5 and netCDF-4 files").File(request.path, "r"))
    arrays = []
    for name, item in _contents(file):
        if not hasattr(item, "dtype"):
            arrays += [in_memory(f"{name}/{k}".lstrip("/"), v) for k, v in _attributes(item)]
        elif item.dtype.names and _kind(item) != "c":  # A table with named columns.
            arrays += [_column(name, item, column) for column in item.dtype.names]
        elif _BARE_DIMENSION not in np.asarray(item.attrs.get("NAME", b"")).tobytes():
            array = _dataset(name, item)
            arrays.append(_from_qcodes(array) if "set_arrays" in array.attributes else array)
    return find_frames(arrays, request)


def open_mat73(request: Request) -> FrameStack:
    """Open a MATLAB v7.3 file."""
    file = request.keep_open(need("h5py", "MATLAB v7.3 files").File(request.path, "r"))
    named = ((name, item) for name, item in _datasets(file) if not name.startswith("#"))
    arrays = [array for name, item in named for array in _variables(name, item)]
    return find_frames(arrays, request, frames_last=True)


def _contents(group: Any) -> list[tuple[str, Any]]:
    """List the groups and datasets. Only hard links are followed, so no other file is opened."""
    found = [("", group)]
    group.visititems(lambda name, item: found.append((name, item)))
    # Named types and empty datasets have a dtype but no shape.
    return [
        (name, item)
        for name, item in found
        if not hasattr(item, "dtype") or getattr(item, "shape", None) is not None
    ]


def _attributes(item: Any) -> Iterator[tuple[str, Any]]:
    for name in item.attrs:
        with suppress(OSError, TypeError):  # Skip types that h5py cannot read.
            yield name, item.attrs[name]


def _read(dataset: Any, index: Index) -> Array:
    if dataset.external or dataset.is_virtual:
        raise InputError(
            f"{dataset.name!r} keeps its values in other files, which savart does not open. "
            "Name the file that holds them."
        )
    values = np.asarray(dataset[index])
    if values.dtype.names == ("real", "imag"):
        return values["real"] + 1j * values["imag"]
    return values.astype(bytes) if values.dtype.kind == "O" else values


def _kind(dataset: Any) -> str:
    """Return the dtype's kind, counting MATLAB's pairs as complex and ragged types as text."""
    if dataset.dtype.names == ("real", "imag"):
        return "c"
    return "S" if "vlen" in (dataset.dtype.metadata or {}) else dataset.dtype.kind


def _dataset(name: str, dataset: Any) -> NamedArray:
    names = tuple(axis[0].name.lstrip("/") if len(axis) else axis.label for axis in dataset.dims)
    dimensions = names if any(names) else ()
    read = partial(_read, dataset)
    attributes = dict(_attributes(dataset))
    return NamedArray(name, dataset.shape, _kind(dataset), read, attributes, dimensions)


def _column(name: str, table: Any, column: str) -> NamedArray:
    kind = table.dtype[column].kind
    return NamedArray(f"{name}/{column}", table.shape, kind, lambda i: _read(table, i)[column])


def _variables(name: str, dataset: Any, depth: int = 0) -> Iterator[NamedArray]:
    """Yield a MATLAB array, or the arrays in a cell array. HDF5 lists their axes in reverse."""
    matlab_class = np.asarray(dataset.attrs.get("MATLAB_class", b"")).astype(str)
    # Strings, dates and tables are objects, whose numbers only point into the workspace.
    if dataset.attrs.get("MATLAB_empty") or dataset.attrs.get("MATLAB_object_decode"):
        return
    if "ref" in (dataset.dtype.metadata or {}):
        references = dataset[()].ravel() if depth < 8 and dataset.size <= 10_000 else ()
        for number, reference in enumerate(references):
            for inner, item in _datasets(dataset.file[reference]):
                yield from _variables(f"{name}/{number + 1}/{inner}".strip("/"), item, depth + 1)
    elif matlab_class == "char":
        if dataset.size <= 256:
            yield in_memory(name, "".join(map(chr, _read(dataset, ()).ravel())))
    else:
        kind = "b" if matlab_class == "logical" else _kind(dataset)
        yield NamedArray(name, dataset.shape[::-1], kind, lambda i: _read(dataset, i[::-1]).T)


def _datasets(item: Any) -> list[tuple[str, Any]]:
    """List the datasets in a group, or the item itself if it is one."""
    contents = [("", item)] if hasattr(item, "dtype") else _contents(item)
    return [(name, inner) for name, inner in contents if hasattr(inner, "dtype")]


def _from_qcodes(column: NamedArray) -> NamedArray:
    """Restore the shape and coordinates of an array that QCoDeS stored as a single column."""
    attributes = column.attributes
    shape = tuple(int(size) for size in np.ravel(attributes.get("shape", column.squeezed)))

    def read_all() -> Array:
        values = column.read_all().ravel()  # A scan that was stopped early has too few.
        return np.r_[values, np.full(prod(shape) - values.size, np.nan)].reshape(shape)

    def set_points() -> Array:
        lines = read_all().reshape(-1, shape[-1])
        if not np.all((lines == lines[0]) | np.isnan(lines)):
            raise InputError(
                f"The set points {column.name!r} differ from line to line. Export the scan as "
                "columns of x, y and the value."
            )
        return lines[0]

    if str(plain_value(attributes.get("is_setpoint"))) == "True":
        return replace(column, shape=shape[-1:], read=lambda index: set_points()[index])
    names = [f"{column.group}/{plain_value(name)}" for name in np.ravel(attributes["set_arrays"])]
    dimensions = tuple(name.lstrip("/") for name in names) if len(names) == len(shape) else ()
    return replace(column, shape=shape, read=lambda index: read_all()[index], dimensions=dimensions)
