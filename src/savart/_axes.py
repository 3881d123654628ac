"""The direction that a sensor measures, in any of the ways that users give it."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from savart._checks import real_array, real_number
from savart._errors import InputError
from savart._types import Array

_NAMED = re.compile(r"([+-]?)([xyz])")
_ANGLE = re.compile(r"(.+?)(deg|°|rad)")
_WAYS = (
    "x, y, z, -z, a direction such as 1,0,1, or polar and azimuthal angles such as 54.7deg,90deg"
)


def direction(*, polar: float, azimuth: float) -> tuple[float, float, float]:
    """The `axis` that leans `polar` degrees from +z, towards `azimuth` degrees from +x to +y.

    An NV centre under a (100) face has ``polar=54.7``.

    Parameters
    ----------
    polar, azimuth
        θ and φ in degrees. The axis is (sin θ cos φ, sin θ sin φ, cos θ).

    Examples
    --------
    >>> import savart
    >>> savart.direction(polar=90, azimuth=90)
    (0.0, 1.0, 0.0)
    """
    tilt, turn = np.radians([real_number("polar", polar), real_number("azimuth", azimuth)])
    if not np.isfinite(tilt + turn):
        raise InputError("polar and azimuth must be finite angles in degrees.")
    parts = np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)
    x, y, z = np.round(parts, 15).tolist()  # so that right angles are exact
    return x + 0.0, y + 0.0, z + 0.0


def check_axes(axis: Any) -> Array:
    """Unit vectors, of shape (3,) or (components, 3)."""
    vectors = _parse(axis) if isinstance(axis, str) else axis
    if isinstance(axis, list | tuple):
        vectors = [_parse(one) if isinstance(one, str) else one for one in axis]
    axes = real_array("axis", vectors)
    if axes.ndim not in (1, 2) or axes.shape[-1] != 3 or axes.size == 0:
        raise InputError(f"axis must be (x, y, z) or a name, or one for each map, not {axis!r}.")
    length = np.linalg.norm(axes, axis=-1, keepdims=True)
    if not np.all(np.isfinite(length) & (length > 0)):
        raise InputError(f"axis must be a finite direction other than zero, not {axis!r}.")
    return axes / length


def check_direction(direction: Any) -> Array:
    """The unit vector along a magnetisation."""
    with suppress(InputError):
        if (vector := check_axes(direction)).ndim == 1:
            return vector
    raise InputError(f"A magnet's direction is one of {_WAYS}, not {direction!r}.")


def _parse(text: str) -> Any:
    parts = text.lower().replace(" ", "").replace("−", "-").split(",")
    if len(parts) == 1 and (named := _NAMED.fullmatch(parts[0])):
        return [float(f"{named[1]}1") if name == named[2] else 0.0 for name in "xyz"]
    angles = [found for part in parts if (found := _ANGLE.fullmatch(part))]
    try:
        if len(parts) == len(angles) == 2:
            polar, azimuth = (float(a[1]) * (180 / np.pi if a[2] == "rad" else 1) for a in angles)
            return direction(polar=polar, azimuth=azimuth)
        x, y, z = map(float, parts)
    except ValueError:
        raise InputError(f"axis (--axis) takes {_WAYS}, not {text!r}.") from None
    return x, y, z
