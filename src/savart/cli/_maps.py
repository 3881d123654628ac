"""The maps that the files on a command line hold."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._measurement import in_tesla
from savart._series._frames import Frame
from savart.cli import _values
from savart.cli._flags import Reading
from savart.cli._reading import read_options
from savart.io import FieldMap, read_map
from savart.io._listing import FileFrame, list_sources


def list_maps(
    files: Sequence[Path], reading: Reading, components: int, ignored: Collection[Path]
) -> list[Frame]:
    """One entry for each fit. Its components are the channels of a frame, or else all frames."""
    options = read_options(reading)
    sources = list_sources(files, options, ignored)
    channels: Sequence[str | None] = reading.channel or (None,)
    if len(channels) == components:
        fits = [[(source, channel) for channel in channels] for source in sources]
    elif len(channels) == 1 and len(sources) == components:
        fits = [[(source, channels[0]) for source in sources]]
    else:
        raise InputError(
            f"Each component needs one --axis, and one --channel or one map. There are "
            f"{components} axes, {len(channels)} channels and {len(sources)} maps."
        )
    return [
        Frame(", ".join(dict.fromkeys(str(s) for s, _ in parts)), partial(_read, parts, options))
        for parts in fits
    ]


def calibrate(maps: list[Frame], calibration: str, unit: str | None) -> list[Frame]:
    """The same maps in tesla."""
    number = _values.as_number(calibration)

    def load(frame: Frame) -> FieldMap:
        return in_tesla(frame.load(), unit, calibration if number is None else number)

    return [Frame(frame.name, partial(load, frame)) for frame in maps]


def _read(parts: Sequence[tuple[FileFrame, str | None]], options: dict[str, Any]) -> FieldMap:
    first, *others = (
        _read_one(source.path, options | {"frame": source.frame, "channel": channel})
        for source, channel in parts
    )
    for other in others:
        if not _share_positions(first, other) or other.unit != first.unit:
            raise InputError(
                "The components differ in size, position, height or unit. Compare them with "
                "`savart info`."
            )
    if not others:
        return first
    return replace(first, field=np.stack([scan.field for scan in (first, *others)]))


def _read_one(path: Path, options: dict[str, Any]) -> FieldMap:
    try:
        return read_map(path, **options)
    except InputError:
        if "pixel" not in options:
            raise
        # For scattered points --pixel is the grid of the currents, which `read_map` refuses.
        scan = read_map(path, **{name: options[name] for name in options.keys() - {"pixel"}})
        if scan.points is None:
            raise
        return scan


def _share_positions(first: FieldMap, second: FieldMap) -> bool:
    if first.field.shape != second.field.shape or first.height != second.height:
        return False
    if first.points is not None and second.points is not None:
        return np.array_equal(first.points, second.points)
    if not (first.pixel and first.origin and second.pixel and second.origin):
        return first.pixel == second.pixel
    shift = np.subtract(first.origin, second.origin) / first.pixel
    return np.allclose(first.pixel, second.pixel, rtol=1e-3, atol=0) and abs(shift).max() < 0.1
