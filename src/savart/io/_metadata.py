"""The pixel size, height and units that a file states beside its map.

Text headers and named arrays use the same names for these, which are listed here.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from savart.io._reader import GridAxis, StoredMap, option

UNIT_KEYS = ("units", "unit")
_VALUE_UNIT_KEYS = [of + key for of in ("value", "data", "field") for key in UNIT_KEYS]
LENGTH_UNIT_KEYS = [of + key for of in ("length", "xy", "lateral", "position") for key in UNIT_KEYS]
_PIXEL = ("pixel", "pixelsize", "pixelpitch", "pixelspacing", "pxsize", "stepsize", "step")
_HEIGHT = ["standoff", "standoffdistance", "sensorheight", "sensordistance"]
_HEIGHT += ["liftoff", "liftheight", "tipheight", "nvheight"]
_PERHAPS_HEIGHT = ("h", "z0", "lift", "distance")
_OPTICS = ("magnification", "objective", "binning")
_LARGEST_IN_METRES = 1e-3


class StatedLength(NamedTuple):
    """A stated length, or a pair of them along x and y."""

    name: str
    sizes: tuple[float, ...]
    unit: str | None


# Finds the length that is stated under the first of some keys, which are as in `Label.key`.
Lookup = Callable[[Sequence[str]], StatedLength | None]


def apply_lengths(stored: StoredMap, lookup: Lookup) -> None:
    """Fill in the height, and the pixel size of a map without coordinates."""

    def find(keys: Sequence[str]) -> StatedLength | None:
        found = lookup(keys)
        # A bare length is in metres if the values are in tesla and it is too small for mm or µm.
        is_si = found and stored.unit == "T" and max(map(abs, found.sizes)) < _LARGEST_IN_METRES
        if not (found and is_si) or found.unit:
            return found
        stored.notes.append(f"{found.name!r} is taken to be in metres, as the file is in tesla.")
        return found._replace(unit="m")

    # Beside a width, "height" is the size of the frame or the sample.
    height = find((*_HEIGHT, *(() if lookup(("width", "length")) else ("height",))))
    if height and len(height.sizes) == 1:
        stored.height = height.sizes[0], height.unit
        stored.notes.append(f"The sensor's height is from {height.name!r}.")
    elif other := lookup(_PERHAPS_HEIGHT):
        value = f"{other.sizes[0]:g} {other.unit or ''}".strip()
        stored.notes.append(f"If {other.name} = {value} is the height, give {option('height')}.")
    if stored.points is not None or stored.x.step is not None:
        return
    dx = find(_steps_along("x", "width"))
    dy = find(_steps_along("y", "height"))
    if not (dx and dy):
        pixel = find(_PIXEL)
        if pixel and (optics := lookup(_OPTICS)) and optics.sizes != (1,):
            stored.notes.append(
                f"Beside {optics.name!r}, {pixel.name} = {pixel.sizes[0]:g} {pixel.unit or ''} may "
                f"be the camera's. Give that in the sample as {option('pixel')}."
            )
            return
        dx = dx or pixel
        dy = dy or pixel
    if dx and dy:
        stored.x = GridAxis(abs(dx.sizes[0]), unit=dx.unit, descending=dx.sizes[0] < 0)
        stored.y = GridAxis(abs(dy.sizes[-1]), unit=dy.unit, descending=dy.sizes[-1] < 0)


def unit_keys(lookup: Lookup) -> list[str]:
    """Return the keys under which the unit of the values may be stated.

    If the file states a single "field", that is the applied field, and "field unit" belongs to it.
    """
    is_applied = lookup(("field", "appliedfield")) is not None
    return [key for key in _VALUE_UNIT_KEYS if not (is_applied and key.startswith("field"))]


def _steps_along(axis: str, extent: str) -> list[str]:
    """Return the keys under which the pixel size along one axis may be stated."""
    words = ("step", "stepsize", "pixelsize", "spacing", "pitch")
    both_ways = [key for word in words for key in (axis + word, word + axis)]
    return [f"d{axis}", f"delta{axis}", f"pixel{extent}", *both_ways]
