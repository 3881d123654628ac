"""MATLAB files up to v7, with structs and cells nested to any depth."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from inspect import signature
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadWarning
from scipy.sparse import issparse

from savart._types import Array
from savart.io._arrays import Index, NamedArray, find_frames, in_memory
from savart.io._reader import FrameStack, Request

_OBJECTS = "Strings, dates and tables are passed over. To state a unit, write 'mT', not \"mT\"."
# SciPy 1.18 warns unless it is told which sparse type to return, and 1.14 cannot be told.
_SPARSE_TYPE = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}

# The codes of the MAT-file format: two types of element, and then the classes of array.
_MATRIX = 14
_COMPRESSED = 15
_CONTAINERS = (1, 2)  # Cells and structs.
_TEXT = 4
_NUMERIC = range(6, 16)
_CHUNK = 1 << 16


def open_mat(request: Request) -> FrameStack:
    """Open a MATLAB v4, v5, v6 or v7 file."""
    _check_sizes(request, all_variables=False)
    arrays: list[NamedArray] = []
    try:
        variables = whosmat(request.path, appendmat=False)
    except TypeError:  # SciPy cannot list a file with strings, dates or tables, but can load it.
        _check_sizes(request, all_variables=True)
        with warnings.catch_warnings(action="ignore", category=MatReadWarning):
            workspace = loadmat(request.path, appendmat=False, **_SPARSE_TYPE)
        names = [name for name in workspace if not name.startswith("__")]
        arrays = [array for name in names for array in _flatten(name, workspace[name])]
        return find_frames(arrays, request, frames_last=True)._replace(notes=(_OBJECTS,))
    for name, shape, matlab_class in variables:
        if matlab_class in ("struct", "cell", "char"):
            arrays += _flatten(name, _load(request.path, name))
        elif matlab_class.startswith(("double", "single", "int", "uint", "logical", "sparse")):
            kind = "b" if matlab_class == "logical" else "f"
            arrays.append(NamedArray(name, shape, kind, partial(_read, request.path, name)))
    return find_frames(arrays, request, frames_last=True)


def _load(path: Path, name: str) -> Any:
    return loadmat(path, appendmat=False, variable_names=[name], **_SPARSE_TYPE)[name]


def _read(path: Path, name: str, index: Index) -> Array:
    value = _load(path, name)
    return np.array((value.toarray() if issparse(value) else value)[index])


def _flatten(name: str, value: Any) -> Iterator[NamedArray]:
    """Yield the arrays inside a struct or cell, with names such as scan/Bz and runs/2."""
    if type(value) is not np.ndarray:  # Sparse matrices, functions and objects.
        return
    if not value.dtype.hasobject:
        yield in_memory(name, value)
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        prefix = name if value.size == 1 else f"{name}/{number}"
        if value.dtype.names is None:
            yield from _flatten(prefix, item)
        for field in value.dtype.names or ():
            yield from _flatten(f"{prefix}/{field}", item[field])


class _VariableReader:
    """Reads one variable from start to end, and decompresses only a chunk at a time."""

    def __init__(self, file: IO[bytes], order: str, *, compressed: bool) -> None:
        self.file = file
        self.order = order
        self.inflater = zlib.decompressobj() if compressed else None
        self.position = 0

    def read(self, size: int) -> bytes:
        data = b"" if self.inflater else self.file.read(size)
        while self.inflater and len(data) < size and not self.inflater.eof:
            source = self.inflater.unconsumed_tail or self.file.read(_CHUNK)
            data += self.inflater.decompress(source, size - len(data))
            if not source:
                break
        if len(data) < size:
            raise EOFError("a variable ends early")
        self.position += size
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(_CHUNK, position - self.position))

    def tag(self) -> tuple[int, int]:
        """Read the type of the next element, and the number of its bytes that follow."""
        kind, size = struct.unpack(f"{self.order}II", self.read(8))
        return (kind & 0xFFFF, 0) if kind >> 16 else (kind, size + -size % 8)

    def integers(self) -> tuple[int, ...]:
        _, size = struct.unpack(f"{self.order}II", self.read(8))
        if size > _CHUNK:
            raise ValueError("an array's header is too long")
        return struct.unpack_from(f"{self.order}{size // 4}I", self.read(size + -size % 8))


def _check_sizes(request: Request, *, all_variables: bool) -> None:
    """Refuse arrays over the size limit before SciPy loads them.

    SciPy loads a struct or cell whole, and cannot tell the shapes inside it beforehand. Plain
    numeric variables are checked only with `all_variables`, since they are normally loaded one at a
    time.
    """
    with request.path.open("rb") as file:
        header = file.read(128)
        if not header.startswith(b"MATLAB"):  # Version 4 has no structs.
            return
        order = "<" if header.endswith(b"IM") else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if end > request.path.stat().st_size:
                raise EOFError("a variable ends early")
            stream = _VariableReader(file, order, compressed=kind == _COMPRESSED)
            if kind == _COMPRESSED:
                _, size = stream.tag()
            for shape in _shapes(stream, stream.position + size, nested=all_variables):
                request.check_size(sorted(shape)[-2:])
            file.seek(end)


def _shapes(stream: _VariableReader, end: int, *, nested: bool) -> Iterator[tuple[int, ...]]:
    """Yield the shape of each array from its header, before its values are decompressed."""
    array_class = stream.integers()[0] & 0xFF
    is_container = array_class in _CONTAINERS
    if is_container or array_class == _TEXT or (array_class in _NUMERIC and nested):
        yield stream.integers()
    while is_container and stream.position < end:
        kind, size = stream.tag()
        following = stream.position + size
        if kind == _MATRIX and size:
            yield from _shapes(stream, following, nested=True)
        stream.skip_to(following)
