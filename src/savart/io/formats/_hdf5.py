"""HDF5, and the formats built on it: netCDF-4 and MATLAB v7.3."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._request import Request, need
from savart.io._stored import Stack
from savart.io.formats._arrays import stack_of
from savart.io.formats._entry import Entry, Index, loaded
from savart.io.formats._qcodes import from_loop

_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable"


@contextmanager
def open_hdf5(request: Request) -> Iterator[Stack]:
    """Open an HDF5 or netCDF-4 file."""
    with need("h5py", "HDF5 and netCDF-4 files").File(request.path, "r") as file:
        entries = []
        for name, item in _contents(file):
            if not hasattr(item, "dtype"):
                entries += [loaded(f"{name}/{k}".lstrip("/"), v) for k, v in _attributes(item)]
            elif item.dtype.names and _kind(item) != "c":  # a table
                entries += [_column(name, item, column) for column in item.dtype.names]
            elif _BARE_DIMENSION not in np.asarray(item.attrs.get("NAME", b"")).tobytes():
                entry = _dataset(name, item)
                entries.append(from_loop(entry) if "set_arrays" in entry.attributes else entry)
        yield stack_of(entries, request)


@contextmanager
def open_mat73(request: Request) -> Iterator[Stack]:
    """Open a MATLAB v7.3 file."""
    with need("h5py", "MATLAB v7.3 files").File(request.path, "r") as file:
        entries = [
            entry
            for name, item in _contents(file)
            if not name.startswith("#") and hasattr(item, "dtype")
            for entry in _variables(name, item)
        ]
        yield stack_of(entries, request, frames_last=True)


def _contents(group: Any) -> list[tuple[str, Any]]:
    """Groups and datasets. HDF5 visits hard links only, so no link leads to another file."""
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
        with suppress(OSError, TypeError):  # A type that h5py cannot read is no unit.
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
    if dataset.dtype.names == ("real", "imag"):
        return "c"
    return "S" if "vlen" in (dataset.dtype.metadata or {}) else dataset.dtype.kind


def _dataset(name: str, dataset: Any) -> Entry:
    dimensions = tuple(
        dimension[0].name.lstrip("/") if len(dimension) else dimension.label
        for dimension in dataset.dims
    )
    return Entry(
        name,
        dataset.shape,
        _kind(dataset),
        lambda index: _read(dataset, index),
        dict(_attributes(dataset)),
        dimensions if any(dimensions) else (),
    )


def _column(name: str, table: Any, column: str) -> Entry:
    kind = table.dtype[column].kind
    return Entry(f"{name}/{column}", table.shape, kind, lambda index: _read(table, index)[column])


def _variables(name: str, dataset: Any, depth: int = 0) -> Iterator[Entry]:
    """A MATLAB array, whose axes HDF5 lists in reverse, or the arrays in a cell array."""
    matlab_class = np.asarray(dataset.attrs.get("MATLAB_class", b"")).astype(str)
    # Strings, dates and tables are objects, whose numbers only point into the workspace.
    if dataset.attrs.get("MATLAB_empty") or dataset.attrs.get("MATLAB_object_decode"):
        return
    if "ref" in (dataset.dtype.metadata or {}):
        references = dataset[()].ravel() if depth < 8 and dataset.size <= 10_000 else ()
        for number, reference in enumerate(references):
            for inner, item in _cell_contents(dataset.file[reference]):
                yield from _variables(f"{name}/{number + 1}/{inner}".strip("/"), item, depth + 1)
    elif matlab_class == "char":
        if dataset.size <= 256:
            yield loaded(name, "".join(map(chr, _read(dataset, ()).ravel())))
    else:
        kind = "b" if matlab_class == "logical" else _kind(dataset)
        yield Entry(name, dataset.shape[::-1], kind, lambda index: _read(dataset, index[::-1]).T)


def _cell_contents(item: Any) -> list[tuple[str, Any]]:
    contents = [("", item)] if hasattr(item, "dtype") else _contents(item)
    return [(name, inner) for name, inner in contents if hasattr(inner, "dtype")]
