"""A height for each pixel: from a map of distances, or from a scanning probe's topography."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from savart._checks import check_height, real_array
from savart._errors import InputError
from savart._types import Array
from savart.io._conversion import Conversion
from savart.io._field_map import FieldMap
from savart.io._formats import explained
from savart.io._mask import lay_over, placement_of
from savart.io._read import frames_in, load_frame
from savart.io._reader import Request, StoredMap
from savart.io._units import metres_per


def to_heights(scan: FieldMap, *, unit: str | None = None, median: float | None = None) -> Array:
    """Convert a map of lengths to the `height` of `savart.reconstruct`, in metres.

    Parameters
    ----------
    scan : FieldMap
        The distances from the sample to the sensor, or with `median` a topography.
    unit : str, optional
        The length that a stored 1 stands for, such as ``"nm"``. Overrides the map's own.
    median : float, optional
        The sensor's height where the topography has its median. The sensor follows the topography
        over flat sources, so it is farther from them where the topography is higher.

    Examples
    --------
    >>> import numpy as np
    >>> from savart.io import FieldMap, to_heights
    >>> topography = FieldMap(np.array([[700.0, 700.0], [700.0, 720.0]]), unit="nm")
    >>> print(to_heights(topography, median=50e-9))
    [[5.e-08 5.e-08]
     [5.e-08 7.e-08]]
    """
    scale = metres_per(unit or scan.unit)
    if not scale:
        stated = unit or scan.unit
        cause = f"are in {stated}, which is no length" if stated else "state no unit"
        raise InputError(
            f"The heights {cause}. Check the channel, or give the length that a stored 1 stands "
            "for, as in --height-unit nm (unit= of savart.io.to_heights)."
        )
    heights = real_array("height", scan.field) * scale
    if median is None:
        return heights
    median = check_height(median)
    rise = heights - np.nanmedian(heights)
    if -np.nanmin(rise) >= abs(median):
        raise InputError(
            f"The topography falls {-np.nanmin(rise):.3g} m below its median, so a sensor that is "
            f"{abs(median):.3g} m away there would reach the sources. Check the unit and the "
            "height. If the whole sample is mounted at a slope, level the topography first."
        )
    return median + np.sign(median) * rise


def check_same_places(heights: FieldMap, scan: FieldMap) -> None:
    """Refuse heights that were not taken where the field was, as far as both maps tell."""
    if (heights.points is None) != (scan.points is None):
        raise InputError(
            "Of the heights and the field, one is a map and the other a list of points. Give one "
            "height for each value of the field."
        )
    if heights.field.shape != scan.field.shape[-heights.field.ndim :]:
        raise InputError(
            f"The heights have shape {heights.field.shape} and the field {scan.field.shape}. Save "
            "them at the same size, and crop them alike."
        )
    if heights.points is not None and scan.points is not None:
        places = scan.points[:, :2]
        is_same = np.allclose(heights.points[:, :2], places, rtol=0, atol=1e-4 * np.ptp(places))
    elif heights.pixel and heights.origin and scan.pixel and scan.origin:
        shift = np.subtract(heights.origin, scan.origin) / scan.pixel
        is_same = np.allclose(heights.pixel, scan.pixel, 1e-3, 0) and abs(shift).max() <= 0.5
    else:
        return
    if not is_same:
        raise InputError(
            "The heights and the field lie at different x and y. Read both with the same crop, or "
            "save the heights at the field's positions, or as a bare matrix."
        )


def read_lengths(
    path: Path, like: FieldMap, options: Mapping[str, Any], *, align: str | None, is_own: bool
) -> FieldMap:
    """Read the heights for `like`, as they are stored, with the `options` of `read_map`.

    A channel of the map's own file, and a file with coordinates, are turned as the map was. Any
    other file is laid over the map as a mask is.
    """
    is_stack = is_own and frames_in(path, options) > 1
    with explained(path):
        frame = (options.get("frame") or 0) if is_stack else None
        stored = load_frame(Request.of(path, options), frame)
        is_placed = stored.points is not None or (stored.x.step and not stored.picture)
        if is_own or like.points is not None or (is_placed and align is None):
            return _turned_like(stored, like, options)
        if stored.points is not None:
            raise InputError("It is a list of points, but the field is a map. Save it as a map.")
        values = lay_over(stored.values.astype(float), stored, placement_of(like, align), align)
        return FieldMap(values, stored.unit)


def _turned_like(stored: StoredMap, like: FieldMap, options: Mapping[str, Any]) -> FieldMap:
    turn = {name: options.get(name) for name in ("length_unit", "flip")}
    pixel = options.get("pixel") if stored.points is None else None
    conversion = Conversion(pixel=pixel, transpose=options.get("transpose", False), **turn)
    # A unit of field may be stated for the whole file, and must not scale the heights.
    found = conversion.apply(replace(stored, unit=None, unit_ambiguity=None))
    # The crop counts as the field is stored, and a backward scan is stored the other way.
    if like._placement and found.points is None and found.field.shape != like.field.shape[-2:]:
        rows, columns = like._placement.frame_window()
        if sorted(found.field.shape) == sorted(like._placement.shape):
            found = replace(found, field=found.field[rows, columns])
            if found.origin and found.pixel:
                x, y = found.origin + np.multiply(found.pixel, (columns.start, rows.start))
                found = replace(found, origin=(x, y))
    check_same_places(found, like)
    return replace(found, unit=stored.unit)
