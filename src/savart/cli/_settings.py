"""The arguments of `reconstruct` that the flags stand for."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import savart
from savart._checks import check_count
from savart._errors import InputError, check_choice
from savart._measurement import unit_of
from savart._types import Array
from savart.cli import _values
from savart.cli._flags import Masking, Output, Physics, Reading
from savart.cli._terminal import tell
from savart.io import FieldMap, read_map, read_mask
from savart.io._mask import read_overlay
from savart.io._request import MAX_PIXELS
from savart.io._units import metres_per
from savart.operators import Response

# How a reader's message names a flag that reaches only the map.
_MAP_FLAG = re.compile(
    r"\(--(channel|columns|crop|decimal|encoding|empty-rows|frame-axis|frame|layout|length-unit|skip-rows)"
)


def auxiliary_files(physics: Physics, masking: Masking, output: Output) -> list[Path]:
    """The files that flags name."""
    named = (
        masking.mask,
        physics.noise,
        physics.psf,
        physics.jc,
        output.zero,
        *(output.moment or ()),
    )
    return [Path(name) for name in named if name and _values.is_file(str(name))]


def settings_for(
    scan: FieldMap, reading: Reading, physics: Physics, masking: Masking
) -> dict[str, Any]:
    """Only what was given, so that the defaults are those of `reconstruct`."""
    unit, limit = unit_of(scan, physics.relative_unit), reading.max_pixels or MAX_PIXELS
    like = _first_map(scan)

    def overlay(path: str | Path) -> Array:
        with _beside_the_map({}):
            return read_overlay(Path(path), like, align=masking.align, max_pixels=limit)

    parsers: dict[str, Any] = {
        "height": lambda text: _values.length("--height", text),
        "thickness": lambda text: _values.length("--thickness", text),
        "applied_field": lambda text: _values.fields("--applied-field", text, unit),
        "anisotropy_field": lambda text: _values.field("--anisotropy-field", text),
        "origin": lambda text: _values.lengths("--origin", text, 2),
        "axis": lambda texts: texts if texts[1:] else texts[0],
        "psf": lambda text: _psf(text, physics, reading, limit),
        "noise": overlay,
        "jc": lambda text: overlay(text) if _values.as_number(text) is None else float(text),
        "lam": lambda text: text if _values.as_number(text) is None else float(text),
    }
    defaults = asdict(Physics())
    given = {name: v for name, v in asdict(physics).items() if v not in (defaults[name], [])}
    for name in ("psf_pixel", "psf_dipole_height", "psf_centre"):
        if given.pop(name, None) and not _values.is_file(physics.psf or ""):
            raise InputError(f"--{name.replace('_', '-')} needs --psf with the name of a file.")
    settings = {name: parsers[name](v) if name in parsers else v for name, v in given.items()}
    settings["unit"] = settings.pop("relative_unit", None)
    if masking.mask is not None:
        drawn = _sample(masking.mask, masking, like, physics.origin, limit)
        settings["sample"] = _adjusted(drawn, masking)
    elif replace(masking, align=None) != Masking():
        raise InputError("--invert, --polygon-unit and the --mask-... flags need --mask.")
    return settings


def read_region(path: str, scan: FieldMap, masking: Masking) -> Array:
    """A mask of a part of the map."""
    like = _first_map(scan)
    with _beside_the_map({}):
        return read_mask(path, like, align=masking.align, polygon_unit=masking.polygon_unit)


def _first_map(scan: FieldMap) -> FieldMap:
    return scan if scan.field.ndim < 3 else replace(scan, field=scan.field[0])


def _sample(path: Path, masking: Masking, like: FieldMap, origin: str | None, limit: int) -> Array:
    if origin is not None:
        x, y = _values.lengths("--origin", origin, 2)
        like = replace(like, origin=(x, y))
    own_flags = {f"--{name}": f"--mask-{name}" for name in ("channel", "layout", "decimal")}
    with _beside_the_map(own_flags):
        return read_mask(
            path,
            like,
            channel=masking.mask_channel,
            invert=masking.invert,
            align=masking.align,
            polygon_unit=masking.polygon_unit,
            layout=masking.mask_layout,
            decimal=masking.mask_decimal,
            max_pixels=limit,
        )


def _adjusted(mask: Array, masking: Masking) -> Array:
    """The cures that the trials of a mask name."""
    mask = mask.T if masking.mask_transpose else mask
    if masking.mask_flip is not None:
        check_choice("--mask-flip", masking.mask_flip, ("x", "y", "xy"))
        mask = np.flip(mask, tuple(map("yx".index, masking.mask_flip)))
    if masking.mask_shift is not None:
        steps = re.fullmatch(r"([+-]?\d+),([+-]?\d+)", masking.mask_shift.replace(" ", ""))
        if steps is None:
            raise InputError(f"--mask-shift takes pixels, as in 2,-1, not {masking.mask_shift!r}.")
        mask = ndimage.shift(mask, (int(steps[2]), int(steps[1])), order=0, mode="nearest")
    if masking.mask_grow:
        check_count("--mask-grow", masking.mask_grow)
        mask = ndimage.binary_dilation(mask, iterations=masking.mask_grow)
    return mask


def _psf(text: str, physics: Physics, reading: Reading, limit: int) -> float | Response:
    if not _values.is_file(text):
        if metres_per(text) is None:
            raise InputError(f"--psf takes a length such as 2.5um or a file; {text!r} is neither.")
        return _values.length("--psf", text)
    pitch = _values.pixel("--psf-pixel", physics.psf_pixel) if physics.psf_pixel else None
    with _beside_the_map({"--pixel": "--psf-pixel"}):
        image = read_map(
            text, pixel=pitch, flip=reading.flip, transpose=reading.transpose, max_pixels=limit
        )
    if image.pixel is None:
        raise InputError(f"{text} does not state its pixel size; give --psf-pixel.")
    if physics.psf_dipole_height is not None:
        height = _values.length("--psf-dipole-height", physics.psf_dipole_height)
        response = savart.response_from_dipole(image.field, pixel=image.pixel, height=height)
    else:
        response = Response(image.field, image.pixel)
        if image.height:
            tell(
                "Warning",
                f"{text} states a height of {image.height:g} m, but is taken as the blur itself. "
                "If it is the image of a dipole, give --psf-dipole-height.",
            )
    return response.centred() if physics.psf_centre else response


@contextmanager
def _beside_the_map(flags: dict[str, str]) -> Iterator[None]:
    """The readers' messages name the map's flags, but other files have their own, or none."""
    try:
        yield
    except InputError as error:
        message = str(error)
        for theirs, ours in flags.items():
            message = message.replace(f"({theirs}", f"({ours}")
        if flag := _MAP_FLAG.search(message):
            message += f" Here --{flag[1]} reaches only the map; save these values alone, as .npy."
        raise InputError(message) from error
