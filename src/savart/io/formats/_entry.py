"""One of a file's named arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from savart._types import Array
from savart.io._labels import Label, parse_label

Index = tuple[int | slice, ...]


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


def setting(value: Any) -> Any:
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
