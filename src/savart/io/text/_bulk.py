"""Large tables: the careful parser reads both ends, and NumPy the plain rows between them."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._request import Request
from savart.io.text._lines import lines_of
from savart.io.text._table import MOST_COLUMNS, Table

Parser = Callable[[list[str], Request, list[str]], tuple[Table, list[str]]]

_END_BYTES = 1 << 14


def parse_in_bulk(request: Request, parse: Parser) -> tuple[Table, list[str], list[str]] | None:
    """The table, the lines above it and notes; None if the careful parser must read it all."""
    if request.path.stat().st_size < 8 * _END_BYTES:
        return None
    data = request.path.read_bytes()
    start = data.find(b"\n", data.find(b"\n", _END_BYTES) + 1) + 1
    stop = data.rfind(b"\n", 0, data.rfind(b"\n", 0, -_END_BYTES)) + 1
    if not 0 < start < stop or b"\0" in data[:start]:
        return None
    head, tail, middle = data[:start], data[stop:], data[start:stop]
    del data
    try:
        seam = len(lines_of(head, request.encoding)[0]) - 1
        lines, notes = lines_of(head + tail, request.encoding)
        table, above = parse(lines, request, notes)
    except InputError:  # Its line numbers would be wrong.
        return None
    assert table.lines is not None
    before = int(np.searchsorted(table.lines, seam, "right"))
    has_numbered_text = table.faults or any("is ignored" in note for note in notes)
    if has_numbered_text or not 0 < before < len(table.lines):
        return None
    count = int(np.count_nonzero(np.frombuffer(middle, np.uint8) == ord("\n")))
    is_narrow = len(table.used) <= MOST_COLUMNS
    if not is_narrow:
        request.check_size((count, len(table.used) - 1))
    # Without a decimal mark at the ends, one further in may group thousands.
    if table.delimiter == ";" and table.decimal == "." and b"." not in tail:
        return None
    values = None
    # NumPy reads a path twice as fast as a stream, if it counts lines as we do. It warns of a
    # blank one.
    has_lone_returns = any(b"\r" in t and t.count(b"\r") > t.count(b"\r\n") for t in (head, middle))
    if table.decimal == "." and not has_lone_returns:
        values = _load(
            request.path.resolve(), table, skiprows=seam, max_rows=count, encoding="latin-1"
        )
    if values is None:
        values = _plain_rows(middle, table)
    # Blank lines part the scan lines of a list of points, but may part the maps of a matrix.
    if values is None or (len(values) != count and (not is_narrow or request.layout == "matrix")):
        return None
    table.values = np.concatenate([table.values[:before], values, table.values[before:]])
    between = seam + 1 + np.arange(len(values))
    table.lines = np.concatenate([table.lines[:before], between, table.lines[before:] + count])
    table.empty_lines = [line + count * (line > seam) for line in table.empty_lines]
    return table, above, notes


def _plain_rows(text: bytes, table: Table) -> Array | None:
    if table.decimal == ",":
        if table.delimiter == "," or b"." in text:
            return None
        text = text.replace(b",", b".")
    return _load(io.TextIOWrapper(io.BytesIO(text), "latin-1"), table)


def _load(source: Any, table: Table, **lines: Any) -> Array | None:
    is_whole = len(table.used) == table.width
    try:
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(
                source,
                np.dtype(float) if is_whole else _with_empty_columns(table),
                comments=None,
                delimiter=None if table.delimiter == " " else table.delimiter,
                **lines,
                ndmin=2 if is_whole else 1,
            )
    except (ValueError, OSError, UserWarning):
        return None
    if is_whole:
        return rows if rows.shape[1] == table.width else None
    is_empty = not any((rows[side] != b"").any() for side in ("left", "right"))
    return rows["numbers"] if is_empty else None


def _with_empty_columns(table: Table) -> np.dtype:
    used = table.used
    sides = {"left": ("S1", used.start), "numbers": ("f8", len(used))}
    sides["right"] = "S1", table.width - used.stop
    return np.dtype([(name, kind, (count,)) for name, (kind, count) in sides.items()])
