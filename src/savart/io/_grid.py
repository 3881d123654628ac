"""Find the regular grid, if any, on which points lie."""

from itertools import product
from typing import NamedTuple

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._reader import Coordinate, GridAxis, Request, StoredMap, option

# As fractions of a step: how far one point, and the mean of a whole line, may be off the grid.
_JITTER = 0.3
_DRIFT = 0.1
# Rounded coordinates always lie on some very fine grid, so the points must fill this share of it.
_MIN_FILL = 0.2


class GridLines(NamedTuple):
    """Evenly spaced lines along one axis, and the line of each point."""

    line: Array  # The index of each point's line.
    size: int  # The number of lines.
    low: float
    step: float
    jitter: float  # The largest distance of a point from its line, in steps.


def even_axis(coordinate: Coordinate) -> GridAxis | None:
    """Return the axis if the coordinates rise or fall evenly, and otherwise None."""
    values = coordinate.values
    if not np.isfinite(values).all():
        return None
    descending = bool(values[0] > values[-1])
    lines = _fit(values[::-1] if descending else values, np.arange(len(values)))
    if lines is None or lines.jitter > _DRIFT:
        return None
    return GridAxis(lines.step, lines.low, coordinate.unit, descending)


def find_grid(x: Array, y: Array) -> tuple[GridLines, GridLines] | None:
    """Return the columns and rows of the coarsest grid that gives each point its own cell."""
    grids = sorted(product(_candidates(x), _candidates(y)), key=lambda g: g[0].size * g[1].size)
    for columns, rows in grids:
        if _MIN_FILL * columns.size * rows.size <= len(x) <= columns.size * rows.size:
            cells = rows.line * columns.size + columns.line
            if np.bincount(cells).max() == 1:
                return columns, rows
    return None


def from_points(coordinates: list[Coordinate], values: Array, request: Request) -> StoredMap:
    """Make a map from values at (x, y) or (x, y, z). It is on a grid if the points lie on one."""
    request.check_size(values.shape)
    placed = np.logical_and.reduce([np.isfinite(c.values) for c in coordinates])
    lost = np.flatnonzero(~placed & ~np.isnan(values))
    if lost.size:
        raise InputError(
            f"Point {lost[0] + 1} has the value {values[lost[0]]:g} but lacks a coordinate. "
            "Complete or delete it."
        )
    kept = slice(None) if placed.all() else placed
    values = values[kept]
    x, y, *z = (Coordinate(c.values[kept], c.unit) for c in coordinates)
    if len(values) < 3 or not np.ptp(x.values) or not np.ptp(y.values):
        raise InputError("Its points lie on one line; a map needs both x and y to vary.")
    notes = []
    # In a simulation's export, a constant z still varies by rounding error.
    if z and np.ptp(z[0].values) <= max(1e-6 * abs(z[0].values[0]), 1e-12 * np.ptp(x.values)):
        notes.append(f"z is {z[0].values[0]:g} throughout, and is not taken for the height.")
        z = []
    grid = None if z or request.layout == "points" else find_grid(x.values, y.values)
    if grid is None:
        if request.layout != "points":
            _refuse_repeats([x, y, *z])
        if z:
            notes.append(f"z varies; to ignore it, name only three {option('columns')}.")
        return StoredMap(values, points=[x, y, *z], notes=notes)
    columns, rows = grid
    request.check_size((rows.size, columns.size))
    field = np.full((rows.size, columns.size), np.nan)
    field[rows.line, columns.line] = values
    notes.append(f"{len(values)} points were sorted into {field.size} cells by their x and y.")
    if (jitter := max(columns.jitter, rows.jitter)) > 0.005:
        notes.append(
            f"Points moved by up to {jitter:.0%} of a pixel onto the grid; "
            f"{option('layout', 'points')} leaves them in place."
        )
    x_axis = GridAxis(columns.step, columns.low, x.unit)
    y_axis = GridAxis(rows.step, rows.low, y.unit)
    return StoredMap(field, x=x_axis, y=y_axis, notes=notes)


def _refuse_repeats(coordinates: list[Coordinate]) -> None:
    positions = np.array([c.values for c in coordinates])
    positions = positions[:, np.lexsort(positions)]
    repeats = np.flatnonzero((np.diff(positions) == 0).all(axis=0))
    if repeats.size:
        x, y = positions[:2, repeats[0]]
        raise InputError(
            f"{repeats.size} points repeat a position, such as x = {x:g}, y = {y:g}. Keep one scan "
            f"a file, check {option('columns')}, or keep all with {option('layout', 'points')}."
        )


def _candidates(values: Array) -> list[GridLines]:
    """Return the sets of evenly spaced lines on which these coordinates may lie.

    Gaps between sorted coordinates are small within a line (jitter) and large between lines
    (steps). The four largest jumps in the size of the gaps are each tried as the border between the
    two kinds.
    """
    distinct, repeats = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return []
    gaps = np.diff(distinct)
    sizes = np.sort(gaps)
    # Smaller gaps would make a grid with more lines than the points could fill.
    first = np.searchsorted(sizes, gaps.sum() * _MIN_FILL / len(values))
    sizes = np.r_[sizes[first - 1] if first else 0.0, sizes[first:]]
    jumps = np.argsort(sizes[:-1] / sizes[1:])[:4]
    found = []
    for threshold in np.unique(sizes[jumps][sizes[jumps] < sizes[-1]]):
        group = np.r_[0, np.cumsum(gaps > threshold)]
        members = np.bincount(group, repeats)
        centres = np.bincount(group, repeats * distinct) / members
        spacings = np.diff(centres)
        step = np.median(spacings[spacings < 1.5 * spacings.min()])
        numbers = np.r_[0, np.cumsum(np.rint(spacings / step))].astype(np.int64)
        lines = _fit(distinct, numbers[group], repeats)
        if lines is None or lines.jitter > _JITTER:
            continue
        # The mean of a line's points may be off by three standard errors through jitter alone.
        variance = np.average((distinct - centres[group]) ** 2, weights=repeats)
        drift = np.abs(centres - lines.low - lines.step * numbers)
        if np.all(drift <= _DRIFT * lines.step + 3 * np.sqrt(variance / members)):
            line = np.rint((values - lines.low) / lines.step).astype(np.intp)
            found.append(lines._replace(line=line))
    return found


def _fit(values: Array, line: Array, repeats: Array | int = 1) -> GridLines | None:
    """Fit values = low + step × line by least squares. Return None unless the step is positive."""
    weights = np.broadcast_to(repeats, line.shape)
    middle, mean = (np.average(numbers, weights=weights) for numbers in (line, values))
    weighted = weights * (line - middle)
    step = float(weighted @ (values - mean) / (weighted @ (line - middle)))
    if not step > 0:
        return None
    low = float(mean - step * middle)
    jitter = float(np.abs(values - low - step * line).max() / step)
    if jitter < 1e-3:  # This is only rounding, so keep the end points as they were written.
        low = float(values.min())
        step = float(f"{np.ptp(values) / line.max():.13g}")
    return GridLines(line, int(line.max()) + 1, low, step, jitter)


def from_matrix(values: Array, x: Coordinate, y: Coordinate, request: Request) -> StoredMap:
    """Make a map from a matrix [y, x] and its two coordinate vectors."""
    x_axis, y_axis = even_axis(x), even_axis(y)
    if x_axis and y_axis and request.layout != "points":
        return StoredMap(values, x=x_axis, y=y_axis)
    xs, ys = np.meshgrid(x.values, y.values)
    coordinates = [Coordinate(xs.ravel(), x.unit), Coordinate(ys.ravel(), y.unit)]
    return from_points(coordinates, values.ravel(), request)
