"""TIFF and PNG pictures, and TIFF stacks, with the calibration of ImageJ, OME or the tags."""

import html
import re
import struct
from dataclasses import replace
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from imagecodecs import png_decode  # Pillow would cut 16-bit colour down to 8 bits.

from savart._errors import InputError
from savart._types import Array
from savart.io._reader import FrameStack, GridAxis, Request, StoredMap, option
from savart.io._units import metres_per

_INCH = 0.0254
_PRINTING_DPI = (1, 2.54, 25.4, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 600, 1200)


def open_tiff(request: Request) -> FrameStack:
    """Open a TIFF file; each full-size page is a frame."""
    # An OME header may point to other files, which must not be opened.
    tiff = request.keep_open(tifffile.TiffFile(request.path, _multifile=False))
    first: Any = tiff.pages.first
    request.check_size((first.imagelength, first.imagewidth))
    _check_complete(tiff)
    pages, request = _frames(tiff, request)
    # tifffile stores a stack of three or four frames as the planes of one colour picture.
    stacked = tiff.is_shaped and first.planarconfig == 2 and request.channel is None
    planes = first.samplesperpixel if stacked and len(pages) == 1 else 1

    def load(frame: int) -> StoredMap:
        page, pixels = _read_page(tiff, pages[frame // planes], request)
        pixels = pixels[..., [frame]] if planes > 1 else pixels
        coloured = page.photometric == tifffile.PHOTOMETRIC.RGB
        alpha = planes == 1 and any(page.extrasamples[-1:])
        stored = _from_picture(pixels, request, coloured=coloured, alpha=alpha)
        if (no_data := page.tags.valueof("GDAL_NODATA")) is not None:
            stored.values = np.where(stored.values == float(no_data), np.nan, stored.values)
        _calibrate_values(stored, tiff.imagej_metadata or {})
        _place(stored, tiff, page)
        return stored

    remark = "Each colour plane is a frame." if planes > 1 else ""
    return FrameStack(len(pages) * planes, load, remark)


def _check_complete(tiff: Any) -> None:
    """Refuse a file with missing pages. tifffile would only log it, and give fewer frames."""
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    (following,) = struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))
    if following:
        raise EOFError(f"pages are missing after page {len(tiff.pages)}")


def _frames(tiff: Any, request: Request) -> tuple[Array, Request]:
    """Return each frame's page, and the request without its channel if that is settled here."""
    count = len(tiff.pages)
    if tiff.is_imagej or tiff.is_ome or tiff.is_shaped:
        series = tiff.series[0]
        outer = len(series.shape) - len(series.keyframe.shape)
        total = prod(series.shape) // prod(series.keyframe.shape)
        if len(tiff.series) == 1 and (total == count or series.is_truncated):
            pages = np.arange(total)
            if "C" in series.axes[:outer]:
                pages = pages.reshape(series.shape[:outer])
                axis = series.axes.index("C")
                names = [*map(str, range(pages.shape[axis]))]
                pages = pages.take(request.pick_channel(names, "channel"), axis).ravel()
                request = replace(request, channel=None)
            return pages, request
    if (tiff.imagej_metadata or {}).get("images", count) != count:
        raise EOFError("it has not as many pages as its header says")
    status = request.path.stat()
    version = status.st_ino, status.st_size, status.st_mtime_ns
    return np.array(_full_size_pages(request.path, version) or [0]), request


@lru_cache(maxsize=8)
def _full_size_pages(path: Path, _version: tuple[int, ...]) -> tuple[int, ...]:
    """List the pages that are not thumbnails. The cache spares a series a search per frame."""
    with tifffile.TiffFile(path, _multifile=False) as tiff:
        return tuple(i for i, page in enumerate(tiff.pages) if not page.aspage().is_reduced)


def _read_page(tiff: Any, number: int, request: Request) -> tuple[Any, Array]:
    """Return a page and its pixels, of shape (rows, columns, channels)."""
    listed = number < len(tiff.pages)
    page = tiff.pages.get(int(number) if listed else 0).aspage()
    request.check_size((page.imagelength, page.imagewidth))
    if page.samplesperpixel > 4 or page.imagedepth > 1:
        request.check_size(page.shape)
    if page.imagedepth > 1:
        raise InputError("It is a tiled volume; save it with one page for each frame.")
    if listed:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > tiff.filehandle.size:
            raise EOFError("the picture ends early")
        pixels = page.asarray()
    else:  # ImageJ lists only the first page of a stack over 4 GB.
        tiff.filehandle.seek(page.dataoffsets[0] + int(number) * page.nbytes)
        pixels = tiff.filehandle.read_array(tiff.byteorder + page.dtype.char, page.size)
    planes, _, rows, columns, samples = page.shaped
    pixels = pixels.reshape(planes, rows, columns, samples)
    return page, np.moveaxis(pixels, 0, -1).reshape(rows, columns, -1)


def _unescape(unit: object) -> str:
    """Decode the escapes with which ImageJ writes characters such as µ."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(unit))


def _calibrate_values(stored: StoredMap, imagej: dict[str, Any]) -> None:
    """Apply ImageJ's calibration of the values, and take its unit."""
    function = imagej.get("cf")
    if function == 0:  # A straight line, which is also how ImageJ stores signed integers.
        offset = imagej.get("c0", 0)
        slope = imagej.get("c1", 1)
        stored.values = offset + slope * stored.values.astype(float)
        stored.notes.append(f"ImageJ's calibration: {offset:g} + {slope:g} × count.")
    elif function is not None:
        raise InputError(
            "It has a curved ImageJ calibration, which savart does not apply. Convert it to "
            "32-bit in ImageJ and save it again."
        )
    unit = _unescape(imagej.get("vunit", ""))
    stored.unit = unit if unit and unit.lower() != "gray value" else None


def _place(stored: StoredMap, tiff: Any, page: Any) -> None:
    """Set the orientation and the pixel size."""
    # A name such as TOPLEFT gives the sides of the picture on which row 0 and column 0 lie.
    sides = tifffile.ORIENTATION(page.tags.valueof("Orientation") or 1).name
    stored.transposed = sides.startswith(("LEFT", "RIGHT"))
    steps = _ome_steps(tiff.ome_metadata or "") or _tag_steps(tiff, page, stored.notes)
    x, y = steps[:: -1 if stored.transposed else 1] if steps else (GridAxis(), GridAxis())
    stored.x = replace(x, descending="RIGHT" in sides)
    stored.y = replace(y, descending="TOP" in sides)


def _ome_steps(xml: str) -> list[GridAxis]:
    """Return the x and y axes that an OME header states, or an empty list."""

    def stated(name: str) -> str | None:
        match = re.search(rf"""\bPhysicalSize{name}\s*=\s*["']([^"']+)""", xml)
        return html.unescape(match[1]) if match else None

    sizes = [(stated(axis), stated(f"{axis}Unit") or "um") for axis in "XY"]
    steps = [GridAxis(float(size), unit=unit) for size, unit in sizes if size]
    return steps if len(steps) == 2 else []


def _tag_steps(tiff: Any, page: Any, notes: list[str]) -> list[GridAxis]:
    """Return the x and y axes that the resolution tags state, or an empty list."""
    imagej = tiff.imagej_metadata or {}
    tagged = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.tags.valueof("ResolutionUnit", 2))
    x_unit = _unescape(imagej["unit"]) if "unit" in imagej else tagged
    y_unit = _unescape(imagej["yunit"]) if "yunit" in imagej else x_unit
    steps = []
    for tag, unit in (("XResolution", x_unit), ("YResolution", y_unit)):
        pixels, length = page.tags.valueof(tag, (0, 0))
        scale = metres_per(unit) if pixels and length else None
        if not scale:
            return []
        dpi = _INCH * pixels / (length * scale)
        printing = np.isclose(dpi, _PRINTING_DPI, rtol=2e-3).any()
        # A resolution in inches is meant for printing, unless it is finer than any printer's.
        if (printing and "unit" not in imagej) or (unit == "inch" and dpi <= 4800):
            notes.append(f"The tag of {dpi:.0f} dpi is no pixel size; give {option('pixel')}.")
            return []
        steps.append(GridAxis(length / pixels, unit=unit))
    notes.append(f"The pixel size is from {'ImageJ' if imagej else 'the resolution tags'}.")
    return steps


def _from_picture(pixels: Array, request: Request, *, coloured: bool, alpha: bool) -> StoredMap:
    """Make a map from the pixels of a TIFF or PNG, of shape (rows, columns, channels)."""
    opacity = pixels[..., -1] if alpha else None
    planes = pixels[..., :-1] if alpha else pixels
    count = planes.shape[-1]
    names = ["red", "green", "blue"] if coloured and count == 3 else [*map(str, range(count))]
    notes = ["A picture, which has the top row first."]
    if request.channel is not None:
        index = request.pick_channel(names, "channel")
        notes.append(f"Channel {names[index]!r}.")
    elif count == 1 or (planes == planes[..., :1]).all():
        index = 0
    else:
        raise InputError(
            f"Its channels {', '.join(names)} differ. Choose one with {option('channel')}; if it "
            "is a false-colour plot, export the numbers instead."
        )
    values = planes[..., index]
    if opacity is not None and not opacity.all():
        values = np.where(opacity == 0, np.nan, values)
        notes.append("Transparent pixels count as missing.")
    return StoredMap(values, y=GridAxis(descending=True), picture=True, notes=notes)


def open_png(request: Request) -> FrameStack:
    """Open a PNG file."""
    with request.path.open("rb") as file:
        width, height = struct.unpack(">16xII", file.read(24))
    request.check_size((height, width))

    def load(_frame: int) -> StoredMap:
        data = request.path.read_bytes()
        if b"IEND" not in data:
            raise EOFError("the picture ends early")
        if b"\0\0\0\x08acTL" in data.partition(b"IDAT")[0]:
            raise InputError("It is an animated PNG; save its frames as a multi-page TIFF.")
        pixels = np.atleast_3d(png_decode(data))
        samples = pixels.shape[-1]
        return _from_picture(pixels, request, coloured=samples >= 3, alpha=samples in (2, 4))

    return FrameStack(1, load)
