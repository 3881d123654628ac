"""Read what `savart invert` is given: the maps, and the arguments of `reconstruct`."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import savart
from savart._arguments import choose_grid, in_tesla, unit_of
from savart._checks import check_pixel
from savart._errors import CodedWarning, InputError, check_choice, warn_of
from savart._series._frames import PIXEL_TOLERANCE
from savart._types import Array
from savart.cli import _parse
from savart.cli._flags import MaskFlags, ModelFlags, ReadingFlags
from savart.imaging._setup import FITTABLE
from savart.io import FieldMap, read_map, read_mask
from savart.io._mask import read_overlay
from savart.io._read import Frame, list_frames_in
from savart.io._reader import MAX_PIXELS
from savart.io._units import metres_per
from savart.operators import Response

# This finds, in a reader's error, the advice to use a flag that applies only to the map.
_MAP_FLAG = re.compile(
    r"\(--(channel|columns|crop|decimal|encoding|empty-rows|frame-axis|frame|layout|length-unit|skip-rows)"
)


def list_maps(
    files: Sequence[Path], reading: ReadingFlags, model: ModelFlags, ignored: Collection[Path]
) -> list[Frame]:
    """List the maps to invert, each with as many components as there are axes.

    The components are either the channels of each frame, or all the frames together.
    """
    frames = list_frames_in(files, _parse.read_options(reading), ignored)
    channels: Sequence[str | None] = reading.channel or (None,)
    components = len(model.axis or "z")
    if len(channels) == components:
        return [one._replace(load=partial(_read_map, [one], channels, model)) for one in frames]
    if len(channels) == 1 and len(frames) == components:
        name = ", ".join(dict.fromkeys(frame.name for frame in frames))
        return [Frame(name, partial(_read_map, frames, channels, model), frames[0].path)]
    raise InputError(
        f"Each component needs one --axis, and one --channel or one map. There are "
        f"{components} axes, {len(channels)} channels and {len(frames)} maps."
    )


def _read_map(frames: list[Frame], channels: Sequence[str | None], model: ModelFlags) -> FieldMap:
    """Read the components of one map, stack them, and apply any --calibration."""
    scan, *others = (_read_component(frame, channel) for frame in frames for channel in channels)
    for other in others:
        if not _share_positions(scan, other) or other.unit != scan.unit:
            raise InputError(
                "The components differ in size, position, height or unit. Compare them with "
                "`savart info`."
            )
    if others:
        scan = replace(scan, field=np.stack([part.field for part in (scan, *others)]))
    if model.calibration is None:
        return scan
    return in_tesla(scan, model.relative_unit, _parse.number_or_text(model.calibration))


def _read_component(frame: Frame, channel: str | None) -> FieldMap:
    try:
        return frame.load(channel=channel)
    except InputError:
        # For scattered points --pixel is the grid of the currents, which `read_map` refuses.
        scan = frame.load(channel=channel, pixel=None)
        if scan.points is None:
            raise
        return scan


def _share_positions(first: FieldMap, second: FieldMap) -> bool:
    """Whether two components were measured at the same places, to a tenth of a pixel."""
    if first.field.shape != second.field.shape or first.height != second.height:
        return False
    if first.points is not None and second.points is not None:
        return np.array_equal(first.points, second.points)
    if not (first.pixel and first.origin and second.pixel and second.origin):
        return first.pixel == second.pixel
    shift = np.subtract(first.origin, second.origin) / first.pixel
    same_pixel = np.allclose(first.pixel, second.pixel, rtol=PIXEL_TOLERANCE, atol=0)
    return same_pixel and abs(shift).max() < 0.1


def first_usable(maps: list[Frame], unit: str | None) -> tuple[Frame, FieldMap]:
    """Load the first map that can be read and has a unit, or raise the error of the first."""
    errors = []
    for frame in maps:
        try:
            scan: FieldMap = frame.load()
            unit_of(scan, unit)
        except (InputError, OSError) as error:
            errors.append(error)
        else:
            return frame, scan
    raise errors[0]


def settings_for(
    scan: FieldMap, reading: ReadingFlags, model: ModelFlags, masking: MaskFlags
) -> dict[str, Any]:
    """Return the arguments of `reconstruct` for the `model`. Flags not given are left out."""
    unit = unit_of(scan, model.relative_unit)
    limit = reading.max_pixels or MAX_PIXELS

    def overlay(path: str | Path) -> Array:
        with advice_for_other_file({}):
            return read_overlay(Path(path), scan, align=masking.align, max_pixels=limit)

    def noise(text: str) -> Any:
        is_value = re.match(r"\.?\d", text) and not _parse.is_file(text)
        return _parse.fields("--noise", text, unit) if is_value else overlay(text)

    parsers: dict[str, Any] = {
        "fit": _parameters,
        "tilt": _parse.slopes,
        "applied_field": lambda text: _parse.fields("--applied-field", text, unit),
        "anisotropy_field": lambda text: _parse.field("--anisotropy-field", text),
        "origin": lambda text: _parse.lengths("--origin", text, 2),
        "axis": lambda texts: texts if texts[1:] else texts[0],
        "psf": lambda text: _read_psf(text, model, reading, limit),
        "noise": noise,
        "jc": lambda text: overlay(text) if _parse.as_number(text) is None else float(text),
        "lam": _parse.number_or_text,
    }
    defaults = asdict(ModelFlags())
    given = {name: v for name, v in asdict(model).items() if v not in (defaults[name], [])}
    for name in ("psf_pixel", "psf_dipole_height", "psf_centre"):
        if given.pop(name, None) and not _parse.is_file(model.psf or ""):
            raise InputError(f"--{name.replace('_', '-')} needs --psf with the name of a file.")
    settings = {name: parsers[name](v) if name in parsers else v for name, v in given.items()}
    settings["unit"] = settings.pop("relative_unit", None)
    if scan.points is not None:
        if reading.pixel is None:
            raise InputError(
                "The points lie on no grid; give --pixel for the grid of the currents."
            )
        settings["pixel"] = _parse.pixel("--pixel", reading.pixel)
    return settings


def _parameters(texts: list[str]) -> list[str]:
    names = [name.strip().replace("_", "-") for name in ",".join(texts).split(",")]
    if "direction" in names:
        raise InputError("To fit a magnet's direction, give --magnet fit.")
    for name in names:
        check_choice("--fit", name, [known.replace("_", "-") for known in FITTABLE])
    return [name.replace("-", "_") for name in names]


def grid_of(scan: FieldMap, settings: dict[str, Any]) -> FieldMap:
    """Return the map over which masks are laid. For points, it is an empty one that spans them."""
    if scan.points is None:
        return replace(scan, origin=settings.get("origin", scan.origin))
    pixel = check_pixel(settings["pixel"])
    shape, origin = choose_grid(scan.points[:, :2], pixel, None, settings.get("origin"))
    return FieldMap(np.zeros(shape), pixel=pixel, origin=origin)


def read_region(path: str, scan: FieldMap, masking: MaskFlags) -> Array:
    """Read the mask of a region, for --moment or --zero."""
    with advice_for_other_file({}):
        return read_mask(path, scan, align=masking.align, polygon_unit=masking.polygon_unit)


def _read_psf(text: str, model: ModelFlags, reading: ReadingFlags, limit: int) -> float | Response:
    """Return the sensor's blur: the sigma of a Gaussian, or a response from a file."""
    if not _parse.is_file(text):
        if metres_per(text) is None:
            raise InputError(f"--psf takes a length such as 2.5um or a file; {text!r} is neither.")
        return _parse.length("--psf", text)
    pitch = _parse.pixel("--psf-pixel", model.psf_pixel) if model.psf_pixel else None
    with advice_for_other_file({"--pixel": "--psf-pixel"}):
        image = read_map(
            text, pixel=pitch, flip=reading.flip, transpose=reading.transpose, max_pixels=limit
        )
    if image.pixel is None:
        raise InputError(f"{text} does not state its pixel size; give --psf-pixel.")
    if model.psf_dipole_height is not None:
        height = _parse.length("--psf-dipole-height", model.psf_dipole_height)
        response = savart.response_from_dipole(image.field, pixel=image.pixel, height=height)
    else:
        response = Response(image.field, image.pixel)
        if image.height:
            message = (
                f"{text} states a height of {image.height:g} m, but is taken as the blur itself. "
                "If it is the image of a dipole, give --psf-dipole-height."
            )
            warn_of([CodedWarning("psf_states_height", message)])
    return response.centred() if model.psf_centre else response


@contextmanager
def advice_for_other_file(flags: dict[str, str]) -> Iterator[None]:
    """Correct the flags that a reader's error suggests, when the file is not the map.

    `flags` gives this file's own flag for each of the map's that has one.
    """
    try:
        yield
    except InputError as error:
        message = str(error)
        for map_flag, own_flag in flags.items():
            message = message.replace(f"({map_flag}", f"({own_flag}")
        if flag := _MAP_FLAG.search(message):
            message += f" Here --{flag[1]} reaches only the map; save these values alone, as .npy."
        raise InputError(message) from error
