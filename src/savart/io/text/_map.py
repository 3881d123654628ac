"""The map that a table holds, by its layout."""

from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import even_axis, from_points
from savart.io._labels import parse_label
from savart.io._request import Request, option
from savart.io._stored import Coordinate, Stored
from savart.io._units import metres_per
from savart.io.text._columns import from_columns
from savart.io.text._layout import corner_labels, detect_layout
from savart.io.text._table import Table


def from_table(table: Table, request: Request) -> Stored:
    """The map that a table holds."""
    if table.shape and request.layout in (None, "matrix") and not request.columns:
        table, request = _in_stated_shape(table, request)
    layout = request.layout or ("columns" if request.columns else detect_layout(table))
    if layout in ("columns", "points"):
        return from_columns(table, request)
    if table.corner_fault and layout == "matrix":
        raise InputError(table.corner_fault)
    if table.faults:
        raise InputError(next(iter(table.faults.values())))
    if request.channel is not None:
        request.pick_channel(["matrix"], "channel")
    if layout == "bordered":
        return _from_bordered(table, request)
    stored = Stored(_with_empty_rows(table, request), notes=["A matrix without coordinates."])
    labels = [parse_label(name) for name in table.names or ()]
    if len({label.unit for label in labels}) == 1 and not metres_per(labels[0].unit):
        stored.take_unit(labels[0])
    return stored


def _in_stated_shape(table: Table, request: Request) -> tuple[Table, Request]:
    """Values that run on from line to line, with x changing first unless that is stated."""
    assert table.shape
    (rows, columns), values = table.shape, table.values
    if values.shape == table.shape or (values.size != rows * columns and values.shape[1] > 1):
        return table, request
    if values.size != rows * columns or values.shape == (columns, rows):
        if request.layout:
            return table, request
        raise InputError(
            f"Its header states {rows} rows of {columns} values, but it has {len(values)} lines of "
            f"{values.shape[1]}. It is truncated, or stored [x, y]: then give "
            f"{option('layout', 'matrix')} and {option('transpose')}."
        )
    shaped = replace(
        table, values=values.reshape(table.shape, order=table.order), lines=None, names=None
    )
    return shaped, replace(request, layout="matrix")


def from_matrix(values: Array, x: Coordinate, y: Coordinate, request: Request) -> Stored:
    """A map from a matrix [y, x] and its two coordinate vectors."""
    x_axis, y_axis = even_axis(x), even_axis(y)
    if x_axis and y_axis and request.layout != "points":
        return Stored(values, x=x_axis, y=y_axis)
    xs, ys = np.meshgrid(x.values, y.values)
    coordinates = [Coordinate(xs.ravel(), x.unit), Coordinate(ys.ravel(), y.unit)]
    return from_points(coordinates, values.ravel(), request)


def _with_empty_rows(table: Table, request: Request) -> Array:
    """Dropping a line that was not measured would shift half of the map."""
    if table.lines is None or request.empty_rows == "skip":
        return table.values
    lines = table.lines
    inner = [line for line in table.empty_lines if lines[0] < line < lines[-1]]
    if request.empty_rows == "missing":
        return np.insert(table.values, np.searchsorted(lines, inner), np.nan, axis=0)
    if inner:
        raise InputError(
            f"Line {inner[0]} is a row of empty cells inside the matrix. Give "
            f"{option('empty_rows', 'skip')} to close the gap, or "
            f"{option('empty_rows', 'missing')} if that line was not measured."
        )
    blocks = np.diff(np.r_[0, np.flatnonzero(np.diff(lines) > 1) + 1, len(lines)])
    are_alike = not np.ptp(blocks) or np.diff(lines).max(initial=0) > 2  # or far apart
    are_maps = are_alike and blocks.min() >= min(0.75 * table.values.shape[1], 8)
    are_wrapped = len(blocks) > 3 and not np.ptp(blocks) and blocks[0] > 1
    has_summary = len(blocks) == 2 and blocks[1] < 3 and blocks[0] >= 8
    if len(blocks) > 1 and (are_maps or are_wrapped or has_summary):
        raise InputError(
            f"It holds {len(blocks)} blocks of {blocks.max()} rows or fewer, which may be separate "
            "maps, rows that run over several lines, or a map and its sums. Save one map in a "
            f"file, or join them with {option('empty_rows', 'skip')}."
        )
    return table.values


def _from_bordered(table: Table, request: Request) -> Stored:
    values = np.asarray(table.values, dtype=float)
    if min(values.shape) < 3:
        raise InputError("It is too small for a matrix bordered by x and y.")
    labels = corner_labels(table)
    transposed = labels[0].axis == "x"  # A single name is that of the first column, as in pandas.
    lengths = [label.unit for label in labels if metres_per(label.unit)] or [None]
    down, across = Coordinate(values[1:, 0], lengths[0]), Coordinate(values[0, 1:], lengths[-1])
    if transposed:
        stored = from_matrix(values[1:, 1:].T, down, across, request)
    else:
        stored = from_matrix(values[1:, 1:], across, down, request)
    named = [*labels, *map(parse_label, table.names[-1:] if table.names else ())]
    for label in (n for n in named if n.unit and not n.axis and not metres_per(n.unit)):
        stored.take_unit(label)
    first_row, first_column = "yx" if transposed else "xy"
    stored.notes.insert(0, f"The first row holds {first_row}, the first column {first_column}.")
    return stored
