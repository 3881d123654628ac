"""Turns data in any form that savart takes into bare arrays and the arguments of `Setup`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from savart._checks import check_mask, check_pixel, check_shape, real_array
from savart._errors import InputError, check_choice
from savart._types import Array
from savart.imaging._setup import SMALLEST_SIDE, Setup, check_origin
from savart.imaging._sources import Layer, check_sources
from savart.imaging.model._sensor import median_height
from savart.io._conversion import calibrated
from savart.io._field_map import FieldMap
from savart.io._heights import check_same_places, to_heights
from savart.io._labelled import aligned, from_data_array, is_data_array, stated_unit
from savart.io._reader import option
from savart.operators import check_points

SETTINGS = (*(field.name for field in fields(Setup)), "calibration")
_MAY_BE_MAPS = ("sample", "noise", "jc", "psf", "height")
_MOST_PIXELS_PER_POINT = 1000


class MissingArgumentError(InputError, TypeError):
    """An argument is required because the map does not state it."""


def unpack(field: Any, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The values, and the arguments of `Setup`. What is given overrides what the map states."""
    settings = {"pixel": None, "height": None, "origin": None, "unit": None} | dict(given)
    maps = [name for name in _MAY_BE_MAPS if np.ndim(settings.get(name)) >= 2]  # type: ignore[arg-type]
    height: Any = settings["height"]
    if is_data_array(height) and (unit := stated_unit(height)):
        settings["height"] = height.copy(data=to_heights(FieldMap(height.data, unit)))
    if is_data_array(field):
        array = field
        field = from_data_array(array, settings["pixel"])
        settings |= {name: aligned(name, settings[name], array, field) for name in maps}
        if settings.get("sources") is not None:
            sources = check_sources(settings["sources"])
            settings["sources"] = [_aligned_source(one, array, field) for one in sources]
    elif labelled := [name for name in maps if is_data_array(settings[name])]:
        raise InputError(
            f"{labelled[0]} is a DataArray but the field is not, so they cannot be aligned. Pass "
            "both as DataArrays, or both as bare arrays [y, x]."
        )
    elif isinstance(field, FieldMap) and field.points is not None:
        raise InputError("The points lie on no regular grid; use savart.reconstruct_points.")
    if isinstance(height, FieldMap):
        if isinstance(field, FieldMap):
            check_same_places(height, field)
        settings["height"] = to_heights(height)
    if (calibration := settings.pop("calibration", None)) is not None:
        scan = field if isinstance(field, FieldMap) else FieldMap(field)
        field = in_tesla(scan, settings["unit"], calibration)
        settings["unit"] = None
    stated: dict[str, Any] = {}
    if isinstance(field, FieldMap):
        settings["unit"] = unit_of(field, settings["unit"])
        stated = {"pixel": field.pixel, "height": field.height, "origin": field.origin}
        field = field.field
    for name, default in (("pixel", None), ("height", None), ("origin", (0.0, 0.0)), ("unit", "T")):
        if settings[name] is None:
            settings[name] = stated.get(name) or default
        if settings[name] is None:
            raise MissingArgumentError(f"The map does not state its {name}; give {option(name)}.")
    return field, settings


def _aligned_source(source: Layer, array: Any, scan: FieldMap) -> Layer:
    maps: dict[str, Any] = {}
    for name in ("sample", "contacts"):
        if (values := vars(source).get(name)) is not None:
            maps[name] = aligned(name, values, array, scan)
    return replace(source, **maps)


def in_tesla(scan: FieldMap, unit: str | None, calibration: Any) -> FieldMap:
    """`unit` is the one given for the map as it was recorded."""
    return calibrated(scan, calibration, unit_of(scan, unit) if scan.unit else unit)


def unit_of(scan: FieldMap, given: str | None) -> str:
    """The unit of a map's values. Without one they are tesla, unless they are plainly counts."""
    if scan.unit and given not in (None, scan.unit):
        raise InputError(
            f"The map is in {scan.unit} once read, so it cannot be in {given}. Leave out unit= "
            "(--relative-unit)."
        )
    unit = scan.unit or given
    if unit is not None:
        return unit
    measured = scan.field[~np.isnan(scan.field)]
    if measured.any() and np.array_equal(measured, np.rint(measured)):
        raise InputError(
            "The map holds whole counts and states no unit. Give the field per count, as in "
            "--field-unit 10uT (unit= of read_map), or ask for relative currents with "
            "--relative-unit counts (unit= of reconstruct)."
        )
    return "T"


def unpack_points(
    values: Any, points: Any, *, height: Any, shape: Any, calibration: Any, **settings: Any
) -> tuple[Setup, Array, tuple[int, int], Array]:
    """The setup, the checked values, the grid's shape, and the points as (x, y, height)."""
    reading = real_array("values", values)
    height = to_heights(height) if isinstance(height, FieldMap) else height
    positions = _positions(reading, points, height)
    if calibration is not None:
        reading = in_tesla(FieldMap(reading), settings["unit"], calibration).field
        settings["unit"] = "T"
    located = check_points(positions[np.isfinite(positions).all(axis=1)])
    sources = () if settings["sources"] is None else check_sources(settings["sources"])
    for sample in (settings["sample"], *(source.sample for source in sources)):
        if sample is not None:
            shape = check_mask(
                "sample", sample, None if shape is None else check_shape(shape)
            ).shape
    pixel = check_pixel(settings["pixel"])
    grid, settings["origin"] = choose_grid(located[:, :2], pixel, shape, settings["origin"])
    check_choice("edges", settings["edges"], ("open", "closed"))
    setup = Setup(height=median_height(located), **settings)
    if not setup.solver.takes_gaps:
        raise InputError(f"method={setup.method!r} needs a regular map; leave method out.")
    if reading.shape[:-1] != setup.axis.shape[:-1]:
        raise InputError(
            f"values has shape {reading.shape}. Give n values for one axis, or one row of n values "
            "for each of several axes."
        )
    return setup, setup.check_shapes(reading, grid), grid, positions


def _positions(reading: Array, points: Any, height: Any) -> Array:
    places = real_array("points", points)
    count = reading.shape[-1] if reading.ndim else 0
    if reading.ndim not in (1, 2) or places.shape not in ((count, 2), (count, 3)):
        raise InputError(
            f"values and points have shapes {reading.shape} and {places.shape}, but must have "
            "(n,) and (n, 2) or (n, 3). Flatten a scan first."
        )
    if (places.shape[1] == 3) == (height is not None):
        raise InputError("Give the heights once: as `height`, or as a third column of points.")
    heights = places[:, 2] if height is None else real_array("height", height)
    if heights.shape not in ((), (count,)):
        raise InputError(f"height has shape {heights.shape}; give one, or one for each point.")
    positions = np.column_stack([places[:, :2], np.broadcast_to(heights, count)])
    if not np.isfinite(positions).all(axis=1).any():
        raise InputError("No point has a finite position and height. Check points and height.")
    return positions


def choose_grid(
    places: Array, pixel: tuple[float, float], shape: Any, origin: Any
) -> tuple[tuple[int, int], tuple[float, float]]:
    """The shape and origin as given, or else those that span `places` (x, y)."""
    low, high = places.min(axis=0), places.max(axis=0)
    start = low if origin is None else np.array(check_origin(origin))
    counts = np.floor((high - start) / pixel + 0.5) + 1
    spanning = int(counts[1]), int(counts[0])
    rows, columns = spanning if shape is None else check_shape(shape)
    if origin is None:
        if (rows, columns) != spanning:
            raise InputError(
                f"The points span a grid of shape {spanning}, not {(rows, columns)}. Give "
                "`origin`, the position of pixel [0, 0], to say where the grid and the mask lie."
            )
        start = (low + high - (counts - 1) * pixel) / 2
    if min(rows, columns) < SMALLEST_SIDE or rows * columns > _MOST_PIXELS_PER_POINT * len(places):
        raise InputError(
            f"A grid of {rows} × {columns} pixels does not suit {len(places)} points: it needs "
            f"{SMALLEST_SIDE} pixels each way, and at most {_MOST_PIXELS_PER_POINT} for each "
            "point. Check that points, pixel and origin are all in metres, and for stray points."
        )
    return (rows, columns), (float(start[0]), float(start[1]))
