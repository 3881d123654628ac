"""Decide whether a table of numbers is a matrix, a bordered one or a list of points."""

import re

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import even_axis, find_grid
from savart.io._labels import Label, parse_label
from savart.io._request import option
from savart.io._stored import Coordinate
from savart.io.text._table import MOST_COLUMNS, Table, names_x_and_y


def detect_layout(table: Table) -> str:
    values = table.values
    rows, width = values.shape
    if table.names and names_x_and_y(table.names):
        return "columns"
    if table.corner is not None and min(rows, width) > 2 and _has_border(table):
        return "bordered"
    if 3 <= width <= MOST_COLUMNS and rows > width and _lists_a_grid(values[:, :2]):
        return "columns"
    if width <= MOST_COLUMNS and rows >= width * (3 if width <= 4 else 8):
        if width < 3:
            raise InputError(
                f"It has only {width} column{'s' * (width > 1)}; a map needs a matrix, or columns "
                f"of x, y and the value. If it is a matrix, give {option('layout', 'matrix')}."
            )
        raise InputError(
            f"Its {rows} rows of {width} numbers may be a narrow matrix or a list of points. "
            f"Give {option('layout', 'matrix')} or {option('layout', 'columns')}."
        )
    scales = [_starts_with_scale(edge) for edge in (values, values.T, values[::-1], values.T[::-1])]
    # Arrays seldom have a border, so there it takes both.
    if all(scales[:2]) if table.lines is None else any(scales):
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
    positions = positions[np.isfinite(positions).all(axis=1)].astype(float)
    grid = find_grid(*positions.T) if len(positions) >= 4 else None
    if grid is None:
        return False
    columns, rows = grid
    # A few random numbers are near some grid by chance.
    convincing = len(positions) >= 12 or max(columns.jitter, rows.jitter) < 0.05
    return convincing and len(positions) >= 1.5 * max(columns.size, rows.size)


def _has_border(table: Table) -> bool:
    """A missing first pixel of a smooth matrix must not turn its edges into coordinates."""
    edges = table.values[:2, 1:], table.values[1:, :2].T
    steps = [np.diff(edge) for edge in edges]
    if not all(np.all(step[0] > 0) or np.all(step[0] < 0) for step in steps):
        return False
    if any(label.axis for label in corner_labels(table)):
        return True
    if all(even_axis(Coordinate(edge[0], None)) for edge in edges) and not all(
        np.allclose(step[0], step[1], rtol=0.05, atol=0) for step in steps
    ):
        return True
    raise InputError(
        f"Its first cell, {table.corner!r}, is no number, so the first row and column may be x "
        f"and y, or values. Give {option('layout', 'bordered')} or {option('layout', 'matrix')}."
    )


def corner_labels(table: Table) -> list[Label]:
    r"""The corner may label the first column and row, as in "y (um) \ x (um)"."""
    corner = table.corner or ""
    # A slash may also come before a unit.
    parts = corner.split("\\") if "\\" in corner else re.split(r"/(?=\s*[xyXY]\b)", corner)
    return [parse_label(part) for part in parts]


def _is_even(values: Array) -> bool:
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        return bool(steps[0] and np.all(np.abs(steps - steps[0]) <= 0.02 * abs(steps[0])))


def _starts_with_scale(values: Array) -> bool:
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
    if _is_even(first) > _is_even(inner[0]):
        return True
    is_apart = jump > (2 if is_alone else 5) * max(usual, default=np.inf)
    return len(first) > 6 and (is_apart or (is_alone and np.ptp(steps) < np.mean(steps)))
