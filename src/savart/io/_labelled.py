"""Maps that come as an `xarray.DataArray`. This module never imports xarray, which is optional."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from savart._checks import real_array
from savart._errors import InputError
from savart._types import Array
from savart.io._conversion import Conversion
from savart.io._field_map import FieldMap
from savart.io._grid import even_axis
from savart.io._labels import parse_label
from savart.io._reader import Coordinate, GridAxis, StoredMap
from savart.io._units import metres_per


def is_data_array(value: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray)


def map_dimensions(array: Any) -> tuple[str, str]:
    """Return the names of the dimensions along y and x."""
    if array.ndim < 2:
        raise InputError(f"The DataArray has the dimensions {array.dims}; a map needs x and y.")
    found = [_dimension_along(array, axis) for axis in "yx"]
    if found == [None, None] and not any(name in array.coords for name in array.dims[-2:]):
        return array.dims[-2], array.dims[-1]
    y, x = found
    if y is None or x is None or x == y:
        raise InputError(
            f"It is not clear which of the dimensions {array.dims} are x and y. Name them, as in "
            f"array.rename({{{array.dims[-1]!r}: 'x', {array.dims[-2]!r}: 'y'}})."
        )
    return y, x


def from_data_array(array: Any, pixel: Any = None) -> FieldMap:
    """Convert a map, or a stack of components, to SI units with x and y ascending."""
    y, x = map_dimensions(array)
    if array.ndim > 3:
        raise InputError(f"The DataArray has the dimensions {array.dims}; select one map of it.")
    transposed = array.dims.index(x) < array.dims.index(y)
    values = real_array("field", array.transpose(..., *((x, y) if transposed else (y, x))).data)
    if min(values.shape[-2:]) < 2 or not values.size:
        raise InputError(f"The DataArray has shape {array.shape}, which is too small for a map.")
    # Coordinates without a unit are in metres, unless the caller gives a pixel size.
    x_axis, y_axis = (_axis(array, name, "m" if pixel is None else None) for name in "xy")
    maps = [
        Conversion(pixel=pixel).apply(
            StoredMap(plane, stated_unit(array), x_axis, y_axis, transposed)
        )
        for plane in values.reshape(-1, *values.shape[-2:])
    ]
    first = maps[0]
    if pixel is not None and not (x_axis.unit or y_axis.unit):
        steps = [x_axis.step or 0, y_axis.step or 0]
        if np.allclose(steps, np.array(first.pixel), rtol=1e-4, atol=0):
            first = replace(first, origin=(x_axis.low, y_axis.low))
    return first if array.ndim == 2 else replace(first, field=np.stack([m.field for m in maps]))


def aligned(name: str, values: Any, array: Any, scan: FieldMap) -> Array:
    """Orient a mask, noise map or PSF as `array` was oriented to make `scan`.

    A DataArray is placed by its own coordinates. A plain array must be in the order of `array`.
    """
    y, x = map_dimensions(array)
    if is_data_array(values):
        values = _on_grid_of(name, values, array).data
    elif np.ndim(values) == array.ndim == 3:
        others = [index for index, dimension in enumerate(array.dims) if dimension not in (x, y)]
        values = np.moveaxis(values, others[0], 0)
    values = np.asanyarray(values)
    assert scan._placement is not None
    if name != "psf" and values.shape[-2:] != scan._placement.shape:
        raise InputError(
            f"{name} has shape {values.shape}, but must be laid out like the DataArray, "
            f"{dict(array.sizes)}."
        )
    return scan._placement.orient(values)


def _on_grid_of(name: str, values: Any, array: Any) -> Any:
    """Put the DataArray `values` in the order of `array`, and check that their grids agree."""
    plane = [dimension for dimension in array.dims if dimension in map_dimensions(array)]
    if not set(plane) <= set(values.dims):
        raise InputError(f"{name} has the dimensions {values.dims}; name them {tuple(plane)}.")
    for axis, dimension in zip("yx", map_dimensions(array), strict=True):
        own, wanted = (_axis(each, axis, None) for each in (values, array))
        if own.step and wanted.step:
            scale = (metres_per(own.unit or wanted.unit) or 1) / (metres_per(wanted.unit) or 1)
            count = np.array([0, array.sizes[dimension]])
            apart = scale * (own.low + own.step * count) - (wanted.low + wanted.step * count)
            if np.abs(apart).max() > 0.1 * wanted.step:
                raise InputError(
                    f"{name} and the field have different {axis} coordinates. Put it on the "
                    "field's grid, as with reindex_like."
                )
            if own.descending != wanted.descending:
                values = values.isel({dimension: slice(None, None, -1)})
    return values.transpose(..., *plane)


def _coordinate_along(array: Any, axis: str) -> Any:
    def named_axes(coordinate: Any) -> tuple[str | None, str]:
        return parse_label(str(coordinate.name)).axis, str(coordinate.attrs.get("axis")).lower()

    found = [each for each in array.coords.values() if each.ndim and axis in named_axes(each)]
    if len(found) > 1 or any(coordinate.ndim > 1 for coordinate in found):
        raise InputError(
            f"The DataArray needs one coordinate for {axis}, along one dimension, but has "
            f"{[coordinate.name for coordinate in found]}. Drop the others, or use "
            "reconstruct_points for positions on no grid."
        )
    return found[0] if found else None


def _dimension_along(array: Any, axis: str) -> str | None:
    coordinate = _coordinate_along(array, axis)
    named = [name for name in array.dims if parse_label(str(name)).axis == axis]
    return next(iter(named if coordinate is None else coordinate.dims), None)


def stated_unit(array: Any) -> str | None:
    stated = [value for key, value in array.attrs.items() if str(key).lower() in ("units", "unit")]
    return (str(stated[0]) if stated else parse_label(str(array.name)).unit) or None


def _axis(array: Any, axis: str, bare_unit: str | None) -> GridAxis:
    """Return the grid along x or y. `bare_unit` is used if the coordinate states no unit."""
    coordinate = _coordinate_along(array, axis)
    if coordinate is None:
        return GridAxis()
    positions = real_array(f"The coordinate {coordinate.name!r}", coordinate.data)
    found = even_axis(Coordinate(positions, stated_unit(coordinate) or bare_unit))
    if found is None:
        raise InputError(
            f"The coordinate {coordinate.name!r} does not rise or fall evenly. Sort the array, or "
            "use reconstruct_points for positions on no grid."
        )
    return found
