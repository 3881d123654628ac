"""The fast way to read a large table.

`parse_table` reads the two ends of the file, and so finds the header, the delimiter and the decimal
mark. `numpy.loadtxt` reads the middle, provided that it holds only rows of plain numbers and blank
lines. The result must be exactly what `parse_table` gives for the whole file. So the lines are
checked and counted here, and a file that leaves any doubt goes to `parse_table` whole.
"""

import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._reader import Request
from savart.io.text._cells import decode_lines, may_be_cut_numbers
from savart.io.text._table import Table, check_table_size, parse_table, sample_of

_END_BYTES = 1 << 14
_SEPARATORS = b",;| \t\r"
_PLAIN_BYTES = _SEPARATORS + b"\n0123456789+-.eEnNaAiIfFtTyY"  # Letters spell NaN and Infinity.
_LONE_RETURN = re.compile(rb"\r(?!\n)")
# A point that is surely a decimal mark. The one in 1.234 could also group thousands.
_DECIMAL_POINT = re.compile(rb"\.(?!\d{3}(?![\deE]))|(?<!\d)0\.|\d{4}\.")
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".lzma")  # NumPy would try to unpack these.


def parse_in_bulk(request: Request) -> tuple[Table, list[str], list[str]] | None:
    """Return the table, the lines above it and the notes, or None if this way cannot be used."""
    if request.path.stat().st_size < 8 * _END_BYTES:
        return None
    data = request.path.read_bytes()
    start = data.find(b"\n", data.find(b"\n", _END_BYTES) + 1) + 1
    stop = data.rfind(b"\n", 0, data.rfind(b"\n", 0, -_END_BYTES)) + 1
    head = data[:start]
    middle = data[start:stop]
    tail = data[stop:]
    del data
    if not 0 < start < stop or b"\0" in head or middle.translate(None, _PLAIN_BYTES):
        return None
    has_lone_returns = any(b"\r" in part and _LONE_RETURN.search(part) for part in (head, middle))
    if has_lone_returns:
        middle = middle.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    # Line numbers in the tail are too low without the middle. So a file with an error or a footer,
    # whose message quotes such a number, is read the careful way.
    try:
        head_count = len(decode_lines(head, request.encoding)[0]) - 1
        ends, notes = decode_lines(head + tail, request.encoding)
        table, above = parse_table(ends, request, notes)
    except InputError:
        return None
    assert table.lines is not None
    head_rows = int(np.searchsorted(table.lines, head_count, "right"))
    if table.errors or table.has_footer or not 0 < head_rows < len(table.lines):
        return None

    bounds, is_row = _find_rows(middle)
    others = (middle[bounds[i] : bounds[i + 1]] for i in np.flatnonzero(~is_row))
    has_empty_cells = any(text.strip(b" \r\n") for text in others)
    if has_empty_cells or not is_row.any():
        return None
    count = len(is_row)
    middle_lines = head_count + 1 + np.flatnonzero(is_row)
    table.lines = np.r_[table.lines[:head_rows], middle_lines, table.lines[head_rows:] + count]
    table.empty_lines = [n + count if n > head_count else n for n in table.empty_lines]
    check_table_size(len(table.lines), table.width, above, table.delimiter, request)

    def line(number: int) -> str:
        index = number - head_count - 1
        if 0 <= index < count:
            return middle[bounds[index] : bounds[index + 1]].decode().rstrip("\r\n")
        return ends[number - 1 if index < 0 else number - 1 - count]

    if table.decimal == "," and (table.delimiter == "," or b"." in middle):
        return None
    if not (request.decimal or _is_decimal_sure(table, middle, map(line, sample_of(table.lines)))):
        return None
    # NumPy reads a path twice as fast as a stream. Its `max_rows` does not count blank lines, so
    # it stops at the right line only if there are none.
    is_simple = is_row.all() and not has_lone_returns and table.decimal == "."
    if is_simple and request.path.resolve().suffix not in _COMPRESSED_SUFFIXES:
        values = _load(request.path.resolve(), table, skiprows=head_count, max_rows=count)
    else:
        text = middle.replace(b",", b".") if table.decimal == "," else middle
        values = _load(io.TextIOWrapper(io.BytesIO(text), "latin-1"), table)
    if values is None or len(values) != len(middle_lines):
        return None
    table.values = np.concatenate([table.values[:head_rows], values, table.values[head_rows:]])
    return table, above, notes


def _find_rows(text: bytes) -> tuple[Array, Array]:
    """Return the offsets between which the lines lie, and which lines hold more than separators."""
    codes = np.frombuffer(text, np.uint8)
    bounds = np.r_[0, np.flatnonzero(codes == ord("\n")) + 1]
    # A digit, point or minus sign at either end of a line shows a row, and spares the full search.
    near_end = codes[np.maximum(bounds[1:] - 3, bounds[:-1])]
    first = codes[bounds[:-1]]
    is_row = np.logical_or(*((code >= ord("-")) & (code <= ord("9")) for code in (first, near_end)))
    if not is_row.all():
        bare = np.frombuffer(text.translate(None, _SEPARATORS), np.uint8)
        is_row = np.diff(np.flatnonzero(bare == ord("\n")), prepend=-1) > 1
    return bounds, is_row


def _is_decimal_sure(table: Table, middle: bytes, sample: Iterable[str]) -> bool:
    """Whether the whole file gives the same decimal mark as its ends did."""
    if table.delimiter == ",":
        is_named = bool(table.names) and len(table.used) == table.width
        return is_named or not may_be_cut_numbers([line.split(",") for line in sample])
    if table.delimiter == ";" and table.decimal == ".":
        return bool(_DECIMAL_POINT.search(middle))
    return True


def _load(source: Any, table: Table, **lines: Any) -> Array | None:
    """Read rows like the table's. Return None unless the same columns are filled and empty."""
    columns = [
        ("left", "S1", (table.used.start,)),
        ("numbers", "f8", (len(table.used),)),
        ("right", "S1", (table.width - table.used.stop,)),
    ]
    delimiter = None if table.delimiter == " " else table.delimiter
    try:
        rows = np.loadtxt(source, columns, None, delimiter, encoding="latin-1", ndmin=1, **lines)
    except ValueError:
        return None
    return None if any((rows[side] != b"").any() for side in ("left", "right")) else rows["numbers"]
