"""Make a map from a table, according to its layout.

A table is a plain matrix, a matrix bordered by x and y, or columns with one point to a row.
"""

import re
from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import even_axis, find_grid, from_matrix, from_points
from savart.io._labels import Label, axes_of, names_x_and_y, parse_label
from savart.io._reader import Coordinate, Request, StoredMap, find_name, option, quoted
from savart.io._units import metres_per
from savart.io.text._table import MAX_LIST_COLUMNS, Table

_COMPLEX_OR_WITH_UNIT = re.compile(
    r"'\(?[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?(?: ?[^\W\d_]+|[-+][\d.eE+-]+[ij]\)?)'"
)


def from_table(table: Table, request: Request) -> StoredMap:
    """Make a map from a table, in the layout that was asked for or else the one that it shows."""
    if table.shape and request.layout in (None, "matrix") and not request.columns:
        table, request = _in_stated_shape(table, request)
    layout = request.layout or ("columns" if request.columns else _detect_layout(table))
    if layout in ("columns", "points"):
        return _from_columns(table, request)
    if table.corner_error and layout == "matrix":
        raise InputError(table.corner_error)
    if table.errors:
        raise InputError(next(iter(table.errors.values())))
    if request.channel is not None:
        request.pick_channel(["matrix"], "channel")
    if layout == "bordered":
        return _from_bordered(table, request)
    stored = StoredMap(_with_empty_rows(table, request), notes=["A matrix without coordinates."])
    labels = [parse_label(name) for name in table.names or ()]
    if len({label.unit for label in labels}) == 1 and not metres_per(labels[0].unit):
        stored.take_unit(labels[0])
    return stored


def _in_stated_shape(table: Table, request: Request) -> tuple[Table, Request]:
    """Reshape values that run on from line to line to the shape that the header states."""
    assert table.shape
    rows, columns = table.shape
    values = table.values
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
    values = values.reshape(table.shape, order=table.order)
    return replace(table, values=values, lines=None, names=None), replace(request, layout="matrix")


def _with_empty_rows(table: Table, request: Request) -> Array:
    """Return the matrix. Gaps in it need an option, since dropping a row would shift the map."""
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
    # Blank lines cut the matrix into blocks. Large blocks, equal or far apart, may be several maps.
    are_distinct = not np.ptp(blocks) or np.diff(lines).max(initial=0) > 2
    are_maps = are_distinct and blocks.min() >= min(0.75 * table.values.shape[1], 8)
    are_wrapped = len(blocks) > 3 and not np.ptp(blocks) and blocks[0] > 1
    has_summary = len(blocks) == 2 and blocks[1] < 3 and blocks[0] >= 8
    if len(blocks) > 1 and (are_maps or are_wrapped or has_summary):
        raise InputError(
            f"It holds {len(blocks)} blocks of {blocks.max()} rows or fewer, which may be separate "
            "maps, rows that run over several lines, or a map and its sums. Save one map in a "
            f"file, or join them with {option('empty_rows', 'skip')}."
        )
    return table.values


def _from_bordered(table: Table, request: Request) -> StoredMap:
    """Make a map from a matrix whose first row and column hold the coordinates."""
    values = np.asarray(table.values, dtype=float)
    if min(values.shape) < 3:
        raise InputError("It is too small for a matrix bordered by x and y.")
    labels = _corner_labels(table)
    transposed = labels[0].axis == "x"  # A single name is that of the first column, as in pandas.
    lengths = [label.unit for label in labels if metres_per(label.unit)] or [None]
    down = Coordinate(values[1:, 0], lengths[0])
    across = Coordinate(values[0, 1:], lengths[-1])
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


def _detect_layout(table: Table) -> str:
    """Return "matrix", "bordered" or "columns", or ask for the layout if it is unclear."""
    values = table.values
    rows, width = values.shape
    if table.names and names_x_and_y(table.names):
        return "columns"
    if table.corner is not None and min(rows, width) > 2 and _has_border(table):
        return "bordered"
    if 3 <= width <= MAX_LIST_COLUMNS and rows > width and _lists_a_grid(values[:, :2]):
        return "columns"
    if width <= MAX_LIST_COLUMNS and rows >= width * (3 if width <= 4 else 8):
        if width < 3:
            held = "2 columns" if width == 2 else "1 column"
            raise InputError(
                f"It has only {held}; a map needs a matrix, or columns "
                f"of x, y and the value. If it is a matrix, give {option('layout', 'matrix')}."
            )
        raise InputError(
            f"Its {rows} rows of {width} numbers may be a narrow matrix or a list of points. "
            f"Give {option('layout', 'matrix')} or {option('layout', 'columns')}."
        )
    from_each_edge = (values, values.T, values[::-1], values.T[::-1])
    rising = [_starts_with_coordinates(turned) for turned in from_each_edge]
    # A binary array seldom has a border, so there both the first row and column must look like one.
    if all(rising[:2]) if table.lines is None else any(rising):
        raise InputError(
            "A row or column at its edge rises steadily, like coordinates or a count. Give "
            f"{option('layout', 'bordered')} if the first row holds x and the first column y. "
            f"Otherwise give {option('layout', 'matrix')}, and {option('crop')} to drop a count."
        )
    if table.lines is not None and width > 2 and np.isnan(values[:, 1::2]).all():
        raise InputError(
            "Every second column is empty. If the separators are doubled, make them single; "
            f"if those columns were not measured, give {option('layout', 'matrix')}."
        )
    return "matrix"


def _lists_a_grid(positions: Array) -> bool:
    """Whether two columns are the x and y of points on a grid."""
    positions = positions[np.isfinite(positions).all(axis=1)].astype(float)
    grid = find_grid(*positions.T) if len(positions) >= 4 else None
    if grid is None:
        return False
    columns, rows = grid
    # A few random points lie near some grid by chance, so a short list must fit closely.
    convincing = len(positions) >= 12 or max(columns.jitter, rows.jitter) < 0.05
    return convincing and len(positions) >= 1.5 * max(columns.size, rows.size)


def _has_border(table: Table) -> bool:
    """Whether the first row and column are coordinates, given that the corner is not a number.

    A smooth map whose first pixel is missing looks much the same, so steady edges are not enough.
    """
    edges = table.values[:2, 1:], table.values[1:, :2].T
    steps = [np.diff(edge) for edge in edges]
    if not all(np.all(step[0] > 0) or np.all(step[0] < 0) for step in steps):
        return False
    if any(label.axis for label in _corner_labels(table)):
        return True
    is_even = all(even_axis(Coordinate(edge[0], None)) for edge in edges)
    if is_even and not all(np.allclose(step[0], step[1], rtol=0.05, atol=0) for step in steps):
        return True
    raise InputError(
        f"Its first cell, {table.corner!r}, is no number, so the first row and column may be x "
        f"and y, or values. Give {option('layout', 'bordered')} or {option('layout', 'matrix')}."
    )


def _corner_labels(table: Table) -> list[Label]:
    r"""Split a corner such as "y (um) \ x (um)" into the labels of the first column and row."""
    corner = table.corner or ""
    # A slash may also come before a unit.
    parts = corner.split("\\") if "\\" in corner else re.split(r"/(?=\s*[xyXY]\b)", corner)
    return [parse_label(part) for part in parts]


def _is_even(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        return bool(steps[0] and np.all(np.abs(steps - steps[0]) <= 0.02 * abs(steps[0])))


def _starts_with_coordinates(values: Array) -> bool:
    """Whether the first row rises or falls steadily, and is unlike the next rows.

    A corner cell does not count.
    """
    rows, width = values.shape
    if rows < 2 or width < 4:
        return False
    first, *inner = values[:4, int(width > 4) :].astype(float)
    with np.errstate(invalid="ignore"):
        steps = np.diff(first) * np.sign(first[-1] - first[0])
        # Rounding may leave some coordinates equal.
        if not (np.all(steps >= 0) and np.mean(steps > 0) > 0.5):
            return False
        jump, *usual = np.mean(np.nan_to_num(np.abs(np.diff([first, *inner], axis=0))), axis=1)
        is_alone = not np.all(np.diff(inner[0]) * np.sign(first[-1] - first[0]) >= 0)
    if _is_even(first) and not _is_even(inner[0]):
        return True
    is_apart = jump > (2 if is_alone else 5) * max(usual, default=np.inf)
    return len(first) > 6 and (is_apart or (is_alone and np.ptp(steps) < np.mean(steps)))


def _from_columns(table: Table, request: Request) -> StoredMap:
    """Make a map from a table with one point to a row."""
    width = table.values.shape[1]
    names = table.names or [str(index) for index in range(width)]
    labels = [parse_label(name) for name in names]
    if request.columns:
        chosen = [find_name(column, names, "column", "columns") for column in request.columns]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{option('columns')} names a column twice.")
    elif table.names:
        chosen = _named_columns(table, names, request)
    elif table.stray_header:
        raise InputError(
            f"The header {table.stray_header!r} does not fit the {width} columns below it. Correct "
            f"it, or give the {option('columns')} of x, y and the value, counted from 0."
        )
    elif width == 3:
        chosen = [0, 1, 2]
    else:
        raise InputError(
            f"It has {width} columns without names. Give the {option('columns')} of x, y and the "
            f"value, counted from 0, or {option('layout', 'matrix')} if it is a matrix."
        )
    *axes, value = chosen
    if request.channel is not None and request.pick_channel(names, "column") != value:
        raise InputError(f"{option('channel')} names another column than that of the value.")
    coordinates = [Coordinate(table.column(index), labels[index].unit) for index in axes]
    stored = from_points(coordinates, table.column(value), request)
    stored.take_unit(labels[value])
    roles = [*"xyz"[: len(axes)], "value"]
    used = ", ".join(f"{role} = {names[i]!r}" for role, i in zip(roles, chosen, strict=True))
    stored.notes.insert(0, f"Columns: {used}.")
    return stored


def _named_columns(table: Table, names: list[str], request: Request) -> list[int]:
    """Return the indices of the columns of x, y, perhaps z, and the value, from their names."""
    labels = [parse_label(name) for name in names]
    axes = axes_of(names)

    def along(axis: str) -> list[int]:
        found = [i for i, named in enumerate(axes) if named == axis]
        # A lock-in's outputs are called X and Y too, so prefer columns that are lengths.
        return [i for i in found if metres_per(labels[i].unit)] or found

    x, y, z = map(along, "xyz")
    if len(x) != 1 or len(y) != 1 or len(names) < 3:
        raise InputError(
            f"It is not clear which of {quoted(names)} are x, y and the value. "
            f"Name them with {option('columns')}."
        )
    others = [i for i in range(len(names)) if i not in x + y]
    if request.channel is not None:
        value = request.pick_channel(names, "column")
        if value not in others:
            raise InputError(f"{option('channel')} names a coordinate; choose a column of values.")
    else:
        # Leave out columns of remarks, pandas' nameless index, counters and a z that is a length.
        filled = [i for i in others if names[i] and _holds_values(table, i)]
        filled = [i for i in filled if not _is_count(labels[i], table.values[:, i])] or filled
        choices = [i for i in filled if i not in z or not metres_per(labels[i].unit)]
        choices = [i for i in choices if i not in z or labels[i].unit] or choices
        if not choices:
            choices = [i for i in others if i not in z] or others
        value = choices[request.pick_channel([names[i] for i in choices], "value column")]
    z = [i for i in z if i != value and (metres_per(labels[i].unit) or not labels[i].unit)]
    return [*x, *y, *z[:1], value]


def _holds_values(table: Table, index: int) -> bool:
    """Whether a column holds values.

    Complex numbers and numbers with units count, although they are refused later. Otherwise another
    column would silently be read in their place.
    """
    has_numbers = _COMPLEX_OR_WITH_UNIT.match(table.errors.get(index, ""))
    return bool(has_numbers) or not np.isnan(table.values[:, index]).all()


def _is_count(label: Label, column: Array) -> bool:
    """Whether a column only counts the points or the pixels."""
    if label.name in ("i", "j") and not label.unit and np.all(column == np.round(column)):
        return True
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))
