"""Outlines in text or JSON files, and the pixels inside them."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._labels import parse_label
from savart.io._request import Request
from savart.io.text._lines import read_lines
from savart.io.text._text import parse_table


def read_outlines(request: Request) -> tuple[list[Array], list[str | None]] | None:
    """The vertices of each outline and the units of x and y; None if the file holds a matrix."""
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


def inside(outlines: list[Array], points: Array) -> Array:
    """Which points the outlines enclose. One within another is a hole; overlapping ones unite."""
    from matplotlib.path import Path

    paths = [Path(np.vstack([vertices, vertices[:1]]), closed=True) for vertices in outlines]
    lows = np.array([vertices.min(axis=0) for vertices in outlines])
    highs = np.array([vertices.max(axis=0) for vertices in outlines])

    def depth(vertices: Array) -> int:
        # A hole may touch its rim, so test it shrunk by a trifle.
        shrunk = vertices + 1e-6 * (vertices.mean(axis=0) - vertices)
        boxed = (lows <= shrunk.min(axis=0)) & (highs >= shrunk.max(axis=0))
        return sum(
            bool(paths[outer].contains_points(shrunk).all())
            for outer in np.flatnonzero(boxed.all(axis=1))
            if not np.array_equal(outlines[outer], vertices)
        )

    depths = [depth(vertices) for vertices in outlines]
    # A lattice has thousands of holes, so each looks only at the points level with it.
    by_y = np.argsort(points[:, 1], kind="stable")
    x, y = points[by_y, 0], points[by_y, 1]
    covered = np.zeros(len(points), bool)
    for number in np.argsort(depths):
        (left, bottom), (right, top) = lows[number], highs[number]
        level = slice(y.searchsorted(bottom), y.searchsorted(top, "right"))
        near = by_y[level][(x[level] >= left) & (x[level] <= right)]
        covered[near[paths[number].contains_points(points[near])]] = depths[number] % 2 == 0
    return covered
