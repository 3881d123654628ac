"""The map in a list of points."""

import re

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._grid import from_points
from savart.io._labels import Label, axes_of, parse_label
from savart.io._request import Request, find_name, listing, option
from savart.io._stored import Coordinate, Stored
from savart.io._units import metres_per
from savart.io.text._table import Table

_SPOILT_NUMBER = re.compile(
    r"'\(?[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?(?: ?[^\W\d_]+|[-+][\d.eE+-]+[ij]\)?)'"
)


def from_columns(table: Table, request: Request) -> Stored:
    width = table.values.shape[1]
    names = table.names or [str(index) for index in range(width)]
    labels = [parse_label(name) for name in names]
    if request.columns:
        chosen = [find_name(column, names, "column", "columns") for column in request.columns]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{option('columns')} names a column twice.")
    elif table.names:
        chosen = _named_columns(table, names, labels, request)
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


def _named_columns(
    table: Table, names: list[str], labels: list[Label], request: Request
) -> list[int]:
    axes = axes_of(names)

    def along(axis: str) -> list[int]:
        found = [i for i, named in enumerate(axes) if named == axis]
        # A lock-in's outputs are called X and Y too, but are no lengths.
        return [i for i in found if metres_per(labels[i].unit)] or found

    x, y, z = along("x"), along("y"), along("z")
    if len(x) != 1 or len(y) != 1 or len(names) < 3:
        raise InputError(
            f"It is not clear which of {listing(names)} are x, y and the value. "
            f"Name them with {option('columns')}."
        )
    others = [i for i in range(len(names)) if i not in x + y]
    if request.channel is not None:
        value = request.pick_channel(names, "column")
        if value not in others:
            raise InputError(f"{option('channel')} names a coordinate; choose a column of values.")
    else:
        # Columns of remarks and pandas' nameless index are no candidates.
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
    """Also if they are complex or have units, so that no other column takes their place."""
    is_spoilt = _SPOILT_NUMBER.match(table.faults.get(index, ""))
    return bool(is_spoilt) or not np.isnan(table.values[:, index]).all()


def _is_count(label: Label, column: Array) -> bool:
    if label.name in ("i", "j") and not label.unit and np.all(column == np.round(column)):
        return True
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))
