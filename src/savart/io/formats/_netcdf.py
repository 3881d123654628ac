"""Classic netCDF files."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import netcdf_file

from savart._types import Array
from savart.io._arrays import Index, NamedArray, find_frames, in_memory
from savart.io._reader import FrameStack, Request


def open_netcdf(request: Request) -> FrameStack:
    """Open a netCDF-3 file."""
    with request.path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        arrays = [in_memory(name, value) for name, value in file._attributes.items()]
        arrays += [_variable(request.path, *named) for named in file.variables.items()]
    return find_frames(arrays, request)


def _variable(path: Path, name: str, variable: Any) -> NamedArray:
    kind = variable.data.dtype.kind
    read = partial(_read, path, name)
    return NamedArray(name, variable.shape, kind, read, variable._attributes, variable.dimensions)


def _read(path: Path, name: str, index: Index) -> Array:
    # SciPy cannot close a file while any array still maps it, so each read opens and copies.
    with netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[name].data[index])
