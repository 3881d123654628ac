"""NumPy's .npy and .npz, read one frame at a time and never unpickled."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import IO
from zipfile import ZipFile

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._arrays import Index, NamedArray, find_frames
from savart.io._reader import FrameStack, Request


def open_npy(request: Request) -> FrameStack:
    """Open a single array."""
    array = _named_array("", lambda: request.path.open("rb"), request.path.stat().st_size)
    return find_frames([array], request)


def open_npz(request: Request) -> FrameStack:
    """Open an archive of named arrays."""
    archive = request.keep_open(ZipFile(request.path))
    items = [item for item in archive.infolist() if item.filename.endswith(".npy")]
    arrays = [_named_array(i.filename, partial(archive.open, i), i.file_size) for i in items]
    if not arrays:
        raise InputError("It is a zip archive without NumPy arrays; unpack or export the map.")
    return find_frames(arrays, request)


def _named_array(name: str, opener: Callable[[], IO[bytes]], size: int) -> NamedArray:
    """Describe an array from the header of its .npy file, which is `size` bytes long."""
    with opener() as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(file)
        start = file.tell()

    def read(index: Index) -> Array:
        if size < start + prod(shape) * dtype.itemsize:
            raise EOFError("the array ends early")
        with opener() as file:
            file.seek(start)
            if fortran:
                return _read_part(file, dtype, shape[::-1], index[::-1]).T
            return _read_part(file, dtype, shape, index)

    return NamedArray(name.removesuffix(".npy"), shape, dtype.kind, read)


def _read_part(file: IO[bytes], dtype: np.dtype, shape: tuple[int, ...], index: Index) -> Array:
    """Read `index` of the C-ordered array that starts here, one 2-D slice at a time."""
    size = prod(shape) * dtype.itemsize
    if len(shape) <= 2:
        return np.frombuffer(file.read(size), dtype).reshape(shape)[index]
    start = file.tell()
    slab = size // shape[0]

    def part(number: int) -> Array:
        file.seek(start + number * slab)
        return _read_part(file, dtype, shape[1:], index[1:]).copy()

    if isinstance(index[0], int):
        return part(index[0])
    return np.stack([part(number) for number in range(shape[0])])
