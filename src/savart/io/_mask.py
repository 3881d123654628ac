"""Read a mask from a picture, a matrix or polygons, and lay it over its map."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from savart._errors import InputError, check_choice
from savart._types import Apply, Array
from savart.io._conversion import Conversion
from savart.io._field_map import FieldMap, Placement
from savart.io._formats import explained, format_of
from savart.io._labels import parse_label
from savart.io._read import load_frame
from savart.io._reader import MAX_PIXELS, Request, StoredMap, option
from savart.io._units import metres_per
from savart.io.text._cells import read_lines
from savart.io.text._table import parse_table

_PIXELS = ("px", "pixel", "pixels")
_WHITE = 255  # A picture with soft edges may hold every level up to this.


def read_mask(
    path: str | os.PathLike[str],
    like: FieldMap,
    *,
    channel: str | int | None = None,
    invert: bool = False,
    align: str | None = None,
    polygon_unit: str | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    max_pixels: int = MAX_PIXELS,
) -> Array:
    """Read a mask from a picture, a matrix or a file of polygons.

    Parameters
    ----------
    path : path
        A picture or matrix that is bright or non-zero inside, and as large as the map before or
        after its crop; or outlines, as two columns of text or as JSON.
    like : FieldMap
        The map, whose crop the mask shares.
    channel, layout, decimal, max_pixels
        As for `read_map`.
    invert : bool
        Select what is dark, zero or outside the outlines.
    align : {"file", "map"}, optional
        Whether the mask's pixels are in the order of the map's file, or lie over ``like.field``.
        Needed only for a matrix, where the map was flipped and the two differ.
    polygon_unit : str, optional
        The unit of the outlines: a length, or ``"px"`` for the column and row in the map's file.

    Returns
    -------
    ndarray of bool
        Shaped like ``like.field``, or like one of its components.

    Examples
    --------
    A rectangle, given by its corners, on a map with pixels of 1 µm:

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import numpy as np
    >>> from savart.io import FieldMap, read_mask
    >>> scan = FieldMap(np.zeros((3, 5)), pixel=(1e-6, 1e-6))
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "sample.json")
    ...     _ = path.write_text("[[0.5, 0.5], [3.5, 0.5], [3.5, 1.5], [0.5, 1.5]]")
    ...     mask = read_mask(path, scan, polygon_unit="um")
    >>> print(mask.astype(int))
    [[0 0 0 0 0]
     [0 1 1 1 0]
     [0 0 0 0 0]]
    """
    request = Request(Path(path), channel, layout=layout, decimal=decimal, max_pixels=max_pixels)
    with explained(request.path):
        return _selected(_read_marks(request, like, align, polygon_unit, _two_levels), invert)


def read_contacts(
    path: Path,
    like: FieldMap,
    *,
    invert: bool,
    align: str | None,
    polygon_unit: str | None,
    **options: Any,
) -> tuple[Array, str]:
    """Return contacts that are labelled from 1, and in words how they were numbered.

    The file holds their numbers, or is a mask with one patch for each. The arguments are those of
    `read_mask`.
    """
    from scipy import ndimage  # `savart info` starts without SciPy.

    numbers: list[int] = []

    def labels_or_mask(values: Array) -> Array:
        levels = np.unique(np.nan_to_num(values)[np.nan_to_num(values) != 0])
        if 1 < levels.size < _WHITE and np.array_equal(levels, np.arange(1, levels.size + 1)):
            numbers.extend(range(1, levels.size + 1))
            return np.nan_to_num(values).astype(int)
        try:
            return _two_levels(values)
        except InputError as error:
            cure = "Or number the contacts 1, 2, 3 and so on, without a gap, on a ground of 0."
            raise InputError(f"{error} {cure}") from None

    with explained(path):
        marks = _read_marks(Request(path, **options), like, align, polygon_unit, labels_or_mask)
        if lost := sorted({*numbers} - {*np.unique(marks)}):
            raise InputError(f"Contact {lost[0]} lies outside the crop. Widen it, or renumber.")
        if numbers:
            return marks, f"as in {path.name}"
        mask = _selected(marks, invert)
        if mask.mean() > 0.5:
            raise InputError(
                "Its contacts would cover most of the map. Draw them as the sample is drawn: "
                f"bright on a dark ground, or dark on a bright one with {option('invert')}."
            )
    patches, count = ndimage.label(mask, np.ones((3, 3)))
    centres = np.round(ndimage.center_of_mass(mask, patches, range(1, count + 1)))
    ranks = np.argsort(np.lexsort(centres.T))
    return np.append(0, ranks + 1)[patches], "by rising x and then y"


def _read_marks(
    request: Request, like: FieldMap, align: str | None, polygon_unit: str | None, marks: Apply
) -> Array:
    """Fill outlines, or find the `marks` in a picture or matrix, on the pixels of `like`."""
    placement = placement_of(like, align)
    polygons = _read_outlines(request) if format_of(request.path) in ("text", "JSON") else None
    if polygons:
        outlines, units = polygons
        centres = _centres(like, placement, [polygon_unit or unit for unit in units])
        return _inside(outlines, centres).reshape(like.field.shape[-2:])
    stored = load_frame(request, None)
    _check_coordinates(stored, like)
    return lay_over(marks(stored.values), stored, placement, align)


def _selected(mask: Array, invert: bool) -> Array:
    mask = np.ascontiguousarray(mask != invert)
    if not mask.any():
        raise InputError(
            "It selects no pixel of the map. Check its units and the crop; if the sample is "
            f"dark, give {option('invert')}."
        )
    return mask


def read_overlay(path: Path, like: FieldMap, *, align: str | None, max_pixels: int) -> Array:
    """Read a map of numbers, such as the noise, and lay it over `like` as a mask would be."""
    placement = placement_of(like, align)
    with explained(path):
        stored = load_frame(Request(path, max_pixels=max_pixels), None)
        _check_coordinates(stored, like)
        return lay_over(stored.values.astype(float), stored, placement, align)


def placement_of(like: FieldMap, align: str | None) -> Placement:
    if align is not None:
        check_choice("align", align, ("file", "map"))
    if like.points is not None:
        raise InputError("A mask needs a map on a regular grid, but this one is a list of points.")
    rows, columns = like.field.shape[-2:]
    return like._placement or Placement((rows, columns), np.s_[0:rows, 0:columns])


def _centres(like: FieldMap, placement: Placement, units: list[str | None]) -> Array:
    """Return the (x, y) of the map's pixel centres, in the units of the outlines."""
    if all(str(unit).lower() in _PIXELS for unit in units):
        y, x = map(placement.orient, np.mgrid[placement.window].astype(float))
    else:
        x_scale, y_scale = map(metres_per, units)
        if not x_scale or not y_scale:
            raise InputError(
                f"Its outlines have no known unit. Give {option('polygon_unit')}: a length such "
                "as um, or px for columns and rows."
            )
        if like.pixel is None:
            raise InputError(f"Its outlines are lengths, so the map needs {option('pixel')}.")
        row, column = np.mgrid[: like.field.shape[-2], : like.field.shape[-1]]
        left, bottom = like.origin or (0.0, 0.0)
        x = (left + column * like.pixel[0]) / x_scale
        y = (bottom + row * like.pixel[1]) / y_scale
    return np.column_stack([x.ravel(), y.ravel()])


def _check_coordinates(stored: StoredMap, like: FieldMap) -> None:
    """Refuse a mask whose own coordinates differ from the map's."""
    if stored.points is not None:
        raise InputError("It is a list of points; a mask is a picture, a matrix or outlines.")
    if stored.picture or not like.pixel or not (stored.x.step and metres_per(stored.x.unit)):
        return
    own = Conversion().apply(stored)
    if not (own.pixel and own.origin and like.origin and like._placement):
        return
    rows, columns = like._placement.frame_window()
    cropped = own.field.shape == like.field.shape[-2:]
    start = np.zeros(2) if cropped else np.array([columns.start, rows.start])
    shift = (own.origin + start * own.pixel - like.origin) / like.pixel
    if not np.allclose(own.pixel, like.pixel, rtol=1e-3, atol=0) or np.abs(shift).max() > 0.5:
        raise InputError(
            f"Its pixel {own.pixel} or origin {own.origin} in metres is not the map's. Save it on "
            "the map's grid, or without coordinates."
        )


def _two_levels(values: Array) -> Array:
    """Return where a picture is bright. Soft edges are cut half way; many greys are refused."""
    levels = np.nan_to_num(values.astype(float), nan=0.0, posinf=1.0, neginf=0.0)
    low, high = levels.min(), levels.max()
    if low == high:
        return np.asarray(levels != 0)
    between = levels[(levels > low) & (levels < high)]
    soft = between.size <= 0.2 * levels.size and len(np.unique(between)) > 8
    if low < 0 or (between.size and not soft):
        raise InputError(
            f"It has {len(np.unique(levels))} levels from {low:g} to {high:g}, so it is not clear "
            "what is inside. Save it with two: black or 0 outside, white or 1 inside."
        )
    return np.asarray(levels > (low + high) / 2)


def lay_over(mask: Array, stored: StoredMap, placement: Placement, align: str | None) -> Array:
    """Crop and orient a mask to match the map.

    The mask may be in the order of the map's file or in that of the map as read, and may have the
    size of the whole frame or of the crop. If both orders fit and differ, `align` must choose.
    """
    rows, columns = placement.frame_window()
    frame = placement.shape[:: -1 if placement.transposed else 1]
    cropped = (rows.stop - rows.start, columns.stop - columns.start)
    orders = {"file": placement.orient(mask), "map": Conversion().place(stored).orient(mask)}
    cut = {name: m[rows, columns] if m.shape == frame else m for name, m in orders.items()}
    readings = {name: values for name, values in cut.items() if values.shape == cropped}
    if align is None and (stored.picture or stored.x.step):
        align = "file" if stored.picture and placement.picture else "map"
    if not readings or (align is not None and align not in readings):
        raise InputError(
            f"It has {mask.shape} rows and columns, but the map has {frame}"
            + (f", or {cropped} once cropped" if cropped != frame else "")
            + ". Save it at the map's size."
        )
    is_undecided = align is None and len(readings) > 1
    if is_undecided and not np.array_equal(readings["file"], readings["map"], equal_nan=True):
        raise InputError(
            "The map was flipped as it was read, and this matrix may follow either order. Give "
            f"{option('align', 'file')} if it matches the map's file, or "
            f"{option('align', 'map')} if it matches the map as read."
        )
    return readings[align or next(iter(readings))]


def _read_outlines(request: Request) -> tuple[list[Array], list[str | None]] | None:
    """Return each outline's vertices and the units of x and y, or None for a matrix."""
    lines, notes = read_lines(request)
    units: list[str | None] = [None, None]
    text = "\n".join(lines).lstrip()
    if re.match(r"\{|\[\s*[\[{]", text):
        document = json.loads(text)
        outlines = list(_json_outlines(document))
        if isinstance(document, dict):
            units = [document.get("unit") or document.get("units")] * 2
    else:
        table, _ = parse_table(lines, request, notes)
        if table.values.shape[1] != 2 or table.lines is None:
            return None
        labels = [parse_label(name) for name in table.names or ("x", "y")]
        order = (1, 0) if labels[0].axis == "y" else (0, 1)
        units = [labels[column].unit for column in order]
        vertices = np.column_stack([table.column(column) for column in order])
        present = ~np.isnan(vertices).all(axis=1)
        breaks = np.flatnonzero(np.diff(table.lines[present]) > 1) + 1
        outlines = np.split(vertices[present], breaks)
    if not outlines or any(len(o) < 3 or not np.isfinite(o).all() for o in outlines):
        raise InputError(
            "Each outline needs at least three vertices, each with x and y. In a text file, put "
            "one vertex on each line and an empty line between outlines."
        )
    return outlines, units


def _json_outlines(node: Any) -> Iterator[Array]:
    """Yield every list of [x, y] in a document of nested lists or GeoJSON."""
    if isinstance(node, dict):
        for key in ("polygons", "features", "geometries", "geometry", "coordinates"):
            yield from _json_outlines(node.get(key))
    elif isinstance(node, list) and node:
        if all(isinstance(v, list) and v and isinstance(v[0], int | float) for v in node):
            if {len(vertex) for vertex in node} != {2}:
                raise InputError("Write each vertex as [x, y].")
            yield np.array(node, dtype=float)
        else:
            for item in node:
                yield from _json_outlines(item)


def _inside(outlines: list[Array], points: Array) -> Array:
    """Return which points the outlines enclose. An outline within another one is a hole."""
    from matplotlib.path import Path as Outline

    paths = [Outline(np.vstack([vertices, vertices[:1]]), closed=True) for vertices in outlines]
    lows = np.array([vertices.min(axis=0) for vertices in outlines])
    highs = np.array([vertices.max(axis=0) for vertices in outlines])

    def depth(vertices: Array) -> int:
        """Count the outlines that enclose this one."""
        # A hole may touch the outline around it, so shrink it slightly first.
        shrunk = vertices + 1e-6 * (vertices.mean(axis=0) - vertices)
        boxed = (lows <= shrunk.min(axis=0)) & (highs >= shrunk.max(axis=0))
        around = np.flatnonzero(boxed.all(axis=1))
        others = (paths[i] for i in around if not np.array_equal(outlines[i], vertices))
        return sum(bool(outer.contains_points(shrunk).all()) for outer in others)

    depths = [depth(vertices) for vertices in outlines]
    # A lattice may have thousands of holes, so each is tested only on the points in its box.
    by_y = np.argsort(points[:, 1], kind="stable")
    x, y = points[by_y].T
    covered = np.zeros(len(points), bool)
    for number in np.argsort(depths):
        left, bottom = lows[number]
        right, top = highs[number]
        level = slice(y.searchsorted(bottom), y.searchsorted(top, "right"))
        near = by_y[level][(x[level] >= left) & (x[level] <= right)]
        covered[near[paths[number].contains_points(points[near])]] = depths[number] % 2 == 0
    return covered
