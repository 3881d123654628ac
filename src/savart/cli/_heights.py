"""The sensor's height from the flags: one length, a map of distances, or a topography."""

from pathlib import Path
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._prefixes import spelt
from savart.cli import _parse
from savart.cli._flags import HeightFlags, ReadingFlags
from savart.cli._inputs import advice_for_other_file
from savart.io import FieldMap, to_heights
from savart.io._heights import read_lengths
from savart.io._read import Frame

# These options of `read_map` place a map. The rest say how one particular file is parsed.
_PLACING = ("pixel", "length_unit", "flip", "transpose", "max_pixels")


def height_for(
    scan: FieldMap, frame: Frame, flags: HeightFlags, reading: ReadingFlags, align: str | None
) -> tuple[Any, str | None]:
    """Return `height` for `reconstruct`, or None to leave it to the map, and a note on it.

    `scan` is the map that was loaded from `frame`.
    """
    length, distances = _length_or_file(flags.height)
    is_topography = bool(flags.topography or flags.topography_channel)
    _check_combination(flags, length, is_topography)
    if not (is_topography or distances or flags.height_channel):
        is_stated = length is None and scan.height
        return length, f"The height, {scan.height:g} m, is the file's." if is_stated else None
    if scan.points is not None and scan.points.shape[1] == 3:
        raise InputError(
            "The file's column z is already taken as each point's height. To use it or another "
            "column in a different way, name only x, y and the field with --columns."
        )
    median = None
    if is_topography:
        median = scan.height if length is None else length
        if median is None:
            raise InputError(
                "A topography does not say how far away the sensor is. Give that distance, at the "
                "topography's median, as in --height 50nm."
            )
    name = "topography" if is_topography else "height"
    channel = flags.topography_channel or flags.height_channel
    assert frame.path is not None
    path = flags.topography or distances or frame.path
    is_own = path.resolve() == frame.path.resolve()
    options = _options(reading, channel, is_own)
    with advice_for_other_file({"--channel": f"--{name}-channel"}):
        found = read_lengths(path, scan, options, align=align, is_own=is_own)
    if flags.topography_inverted:
        found = FieldMap(-found.field, found.unit)
    heights = to_heights(found, unit=flags.height_unit, median=median)
    low, high = np.nanmin(heights), np.nanmax(heights)
    span = f"from {spelt(low, 'm')} to {spelt(high, 'm')}"
    if not low * high > 0:
        raise InputError(
            f"The heights run {span}, so they are no distances from the sample. For a topography, "
            "give --topography or --topography-channel, and a length as --height."
        )
    source = f"channel {channel} of {path.name}" if channel else path.name
    taken = "a topography that the sensor follows" if is_topography else "its distance"
    return heights, f"The sensor's height runs {span}, with {source} taken as {taken}."


def _length_or_file(text: str | None) -> tuple[float | None, Path | None]:
    if text is None:
        return None, None
    try:
        return _parse.length("--height", text), None
    except InputError as error:
        if not _parse.is_file(text):
            raise InputError(f"{error} Nor is there a file of that name.") from None
    return None, Path(text)


def _check_combination(flags: HeightFlags, length: float | None, is_topography: bool) -> None:
    is_distance = bool(flags.height_channel or (flags.height and length is None))
    if is_distance and is_topography:
        raise InputError(
            "With a topography, --height is one length, and --height-channel does not apply. Give "
            "either the distances or the topography."
        )
    if flags.height_channel and length is not None:
        raise InputError(
            "--height-channel holds the whole distance, so leave --height out. If the channel is a "
            "topography, name it with --topography-channel."
        )
    if flags.topography_inverted and not is_topography:
        raise InputError("--topography-inverted needs --topography or --topography-channel.")
    if flags.height_unit and not (is_distance or is_topography):
        raise InputError("--height-unit is for a file or a channel. Write a length as in 5um.")


def _options(reading: ReadingFlags, channel: str | None, is_own: bool) -> dict[str, Any]:
    options = _parse.read_options(reading)
    if not is_own:
        options = {name: options[name] for name in _PLACING if name in options}
    elif channel and "columns" in options:
        return options | {"columns": [*options["columns"][:2], channel], "channel": None}
    return options | {"channel": channel}
