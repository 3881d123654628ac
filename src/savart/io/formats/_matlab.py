"""MATLAB files up to v7, with structs and cells nested to any depth."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatReadWarning
from scipy.sparse import issparse

from savart._types import Array
from savart.io._request import Request
from savart.io._stored import Stack
from savart.io.formats._arrays import stack_of
from savart.io.formats._entry import Entry, Index, loaded
from savart.io.formats._matlab_shapes import nested_shapes

_OBJECTS = "Strings, dates and tables are passed over. To state a unit, write 'mT', not \"mT\"."
# SciPy 1.18 warns unless it is told which sparse type to return, and 1.14 cannot be told.
_SPARSE_TYPE = {"spmatrix": False} if "spmatrix" in signature(loadmat).parameters else {}


@contextmanager
def open_mat(request: Request) -> Iterator[Stack]:
    """Open a MATLAB v4, v5, v6 or v7 file."""
    _check_sizes(request, top_too=False)
    entries: list[Entry] = []
    try:
        variables = whosmat(request.path, appendmat=False)
    except TypeError:  # SciPy cannot list a string, a date or a table, but can load round them.
        _check_sizes(request, top_too=True)
        with warnings.catch_warnings(action="ignore", category=MatReadWarning):
            variables, workspace = None, loadmat(request.path, appendmat=False, **_SPARSE_TYPE)
        for name in (name for name in workspace if not name.startswith("__")):
            entries += _flatten(name, workspace[name])
    for name, shape, matlab_class in variables or ():
        if matlab_class in ("struct", "cell", "char"):
            entries += _flatten(name, _load(request.path, name))
        elif matlab_class.startswith(("double", "single", "int", "uint", "logical", "sparse")):
            kind = "b" if matlab_class == "logical" else "f"
            entries.append(Entry(name, shape, kind, partial(_read, request.path, name)))
    stack = stack_of(entries, request, frames_last=True)
    yield stack.noting(*[_OBJECTS] * (variables is None))


def _check_sizes(request: Request, *, top_too: bool) -> None:
    for shape in nested_shapes(request.path, top_too=top_too):
        request.check_size(sorted(shape)[-2:])


def _load(path: Path, name: str) -> Any:
    return loadmat(path, appendmat=False, variable_names=[name], **_SPARSE_TYPE)[name]


def _read(path: Path, name: str, index: Index) -> Array:
    value = _load(path, name)
    return np.array((value.toarray() if issparse(value) else value)[index])


def _flatten(name: str, value: Any) -> Iterator[Entry]:
    if type(value) is not np.ndarray:  # Sparse matrices, functions and objects.
        return
    if not value.dtype.hasobject:
        yield loaded(name, value)
        return
    for number, item in enumerate(value.ravel(order="F"), 1):
        prefix = name if value.size == 1 else f"{name}/{number}"
        if value.dtype.names is None:
            yield from _flatten(prefix, item)
        for field in value.dtype.names or ():
            yield from _flatten(f"{prefix}/{field}", item[field])
