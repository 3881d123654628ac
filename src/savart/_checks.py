"""Validation of the numbers and quantities that users give."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array

EDGES = ("open", "closed", "mirror", "periodic")


def real_array(name: str, value: Any) -> Array:
    """`value` as float64, with the masked entries of a masked array as NaN."""
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        raise InputError(f"{name} carries a unit; give its magnitude in SI units.")
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of real numbers.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers in SI units, not {array.dtype} values.")
    return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))


def real_number(name: str, value: Any) -> float:
    array = real_array(name, float(value) if isinstance(value, Real) else value)
    if array.ndim or np.isnan(array):
        raise InputError(f"{name} must be one number in SI units, not {value!r}.")
    return float(array)


def check_pixel(pixel: Any) -> tuple[float, float]:
    sizes = real_array("pixel", pixel)
    if sizes.shape not in ((), (2,)) or not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise InputError(
            f"pixel must be a positive size in metres, or a pair (dx, dy), not {pixel!r}."
        )
    dx, dy = np.broadcast_to(sizes, 2)
    return float(dx), float(dy)


def check_height(height: Any) -> float:
    value = real_number("height", height)
    if value == 0 or not np.isfinite(value):
        raise InputError(
            f"height must be finite and not zero, but is {value}. Give the distance in metres "
            "from the sample's nearest face to the sensor, negative for a sensor below."
        )
    return value


def check_thickness(thickness: Any) -> float:
    value = real_number("thickness", thickness)
    if value < 0:
        raise InputError(
            f"thickness is {value}; give 0 for a sheet, metres for a film or inf for a slab."
        )
    return value


def check_shape(shape: Any) -> tuple[int, int]:
    sizes = np.asarray(shape)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or sizes.min() < 1:
        raise InputError(f"shape must be (rows, columns), both positive, not {shape!r}.")
    return int(sizes[0]), int(sizes[1])


def check_mask(name: str, mask: Any, shape: tuple[int, ...] | None = None) -> Array:
    """A boolean map that is True somewhere."""
    values = np.asarray(mask)
    if values.ndim != 2 or (shape is not None and values.shape != shape):
        wanted = "a 2-D map" if shape is None else f"shaped like the map, {shape}"
        raise InputError(f"{name} has shape {values.shape}, but the mask must be {wanted}.")
    if values.dtype != bool:
        values = real_array(name, values)
        if not np.all((values == 0) | ((values > 0) & (values == values.max()))):
            raise InputError(f"{name} must be a mask of True and False; apply a threshold first.")
    if not values.any():
        raise InputError(f"{name} is an empty mask; it must be True for at least one pixel.")
    return values.astype(bool)


def check_positive(name: str, value: object, *, zero: bool = False) -> None:
    """Refuse anything but a finite number above zero, or from zero up if `zero`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < np.inf or (zero and number == 0)):
        least = "of zero or more" if zero else "above zero"
        raise InputError(f"{name} must be a finite number {least}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
