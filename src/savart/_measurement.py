"""A map in any of the forms that savart takes, as a bare array and the settings that it states."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from savart._errors import InputError
from savart.imaging._setup import Setup
from savart.io._field_map import FieldMap
from savart.io._labelled import aligned, from_data_array, is_data_array
from savart.io._request import option
from savart.io._tesla import calibrated

SETTINGS = (*(field.name for field in fields(Setup)), "calibration")
_MAY_BE_MAPS = ("sample", "noise", "jc", "psf")


class MissingArgumentError(InputError, TypeError):
    """An argument is required because the map does not state it."""


def unpack(field: Any, given: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The values, and the arguments of `Setup`. What is given overrides what the map states."""
    settings = {"pixel": None, "height": None, "origin": None, "unit": None} | dict(given)
    maps = [name for name in _MAY_BE_MAPS if np.ndim(settings.get(name)) >= 2]  # type: ignore[arg-type]
    if is_data_array(field):
        array, field = field, from_data_array(field, settings["pixel"])
        settings |= {name: aligned(name, settings[name], array, field) for name in maps}
    elif labelled := [name for name in maps if is_data_array(settings[name])]:
        raise InputError(
            f"{labelled[0]} is a DataArray but the field is not, so they cannot be aligned. Pass "
            "both as DataArrays, or both as bare arrays [y, x]."
        )
    elif isinstance(field, FieldMap) and field.points is not None:
        raise InputError("The points lie on no regular grid; use savart.reconstruct_points.")
    if (calibration := settings.pop("calibration", None)) is not None:
        scan = field if isinstance(field, FieldMap) else FieldMap(field)
        field, settings["unit"] = in_tesla(scan, settings["unit"], calibration), None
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
