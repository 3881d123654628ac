"""The HDF5 files of QCoDeS' loops, which hold each array as one column beside its shape."""

from dataclasses import replace
from math import prod

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io.formats._entry import Entry, setting


def from_loop(column: Entry) -> Entry:
    """The array in its own shape, with its set points as dimensions."""
    attributes = column.attributes
    shape = tuple(int(size) for size in np.ravel(attributes.get("shape", column.extent)))

    def whole() -> Array:
        values = column.whole().ravel()  # A scan that was stopped has fewer.
        return np.r_[values, np.full(prod(shape) - values.size, np.nan)].reshape(shape)

    def set_points() -> Array:
        lines = whole().reshape(-1, shape[-1])
        if not np.all((lines == lines[0]) | np.isnan(lines)):
            raise InputError(
                f"The set points {column.name!r} differ from line to line. Export the scan as "
                "columns of x, y and the value."
            )
        return lines[0]

    if str(setting(attributes.get("is_setpoint"))) == "True":
        return replace(column, shape=shape[-1:], read=lambda index: set_points()[index])
    names = [f"{column.group}/{setting(name)}" for name in np.ravel(attributes["set_arrays"])]
    dimensions = tuple(name.lstrip("/") for name in names) if len(names) == len(shape) else ()
    return replace(column, shape=shape, read=lambda index: whole()[index], dimensions=dimensions)
