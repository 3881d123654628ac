"""Classic netCDF files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from savart._types import Array
from savart.io._request import Request
from savart.io._stored import Stack
from savart.io.formats._arrays import stack_of
from savart.io.formats._entry import Entry, Index, loaded


@contextmanager
def open_netcdf(request: Request) -> Iterator[Stack]:
    """Open a netCDF-3 file."""
    with request.path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        entries = [loaded(name, value) for name, value in file._attributes.items()]
        entries += [
            Entry(
                name,
                variable.shape,
                variable.data.dtype.kind,
                partial(_read, request.path, name),
                variable._attributes,
                variable.dimensions,
            )
            for name, variable in file.variables.items()
        ]
    yield stack_of(entries, request)


def _read(path: Path, name: str, index: Index) -> Array:
    # SciPy cannot close a file while any array still maps it, so each read opens and copies.
    with netcdf_file(path, mmap=True) as file:
        return np.array(file.variables[name].data[index])
