"""Validation of the arguments that several operators share."""

from contextlib import suppress
from typing import Any

import numpy as np

from savart._checks import EDGES, check_mask, real_array
from savart._errors import InputError, check_choice
from savart._types import Array


def check_dtype(dtype: Any) -> np.dtype:
    with suppress(TypeError):
        if np.dtype(dtype) in (np.float64, np.float32):
            return np.dtype(dtype)
    raise InputError(f"dtype must be float64 or float32, not {dtype!r}.")


def check_sample(sample: Any, edges: str, dtype: Any) -> tuple[Array, np.dtype]:
    """Return the mask and the dtype of an operator that acts on a sample."""
    check_choice("edges", edges, EDGES)
    return check_mask("sample", sample), check_dtype(dtype)


def check_finite_field(thickness: float, axes: Array) -> None:
    """Refuse a slab whose currents continue to infinity, if an in-plane field is asked for."""
    if np.isinf(thickness) and axes[..., :2].any():
        raise InputError(
            "The in-plane field of an endless slab with open edges is infinite. Give the "
            "slab its real thickness, or use closed edges."
        )


def check_points(points: Any) -> Array:
    """Return sensor positions as an array with (x, y, height) along its last axis."""
    values = real_array("points", points)
    if values.shape[-1:] != (3,) or not values.size:
        raise InputError(f"points has shape {values.shape}, but must hold (x, y, height) for each.")
    if not (np.isfinite(values).all() and values[..., 2].all()):
        raise InputError(
            "points must be finite, and no height may be zero. Give each distance in metres "
            "from the sample's nearest face, negative for a sensor below."
        )
    return values
