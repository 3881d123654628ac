"""Find the rows of numbers among a file's titles, comments and footers, and convert them."""

import math
import re
from array import array
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._labels import parse_label
from savart.io._reader import Request, option
from savart.io.text import _cells
from savart.io.text._header import column_names, is_header

MAX_LIST_COLUMNS = 16  # A wider table is a matrix unless its header names x and y.

Line = tuple[int, str]  # A line's number, counted from 1, and its text.
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_HASH = rf"(?!(?:{_cells.SPREADSHEET_ERROR})(?![^\s,;|\"]))#"
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|[%!]|//)')
_TRAILING_COMMENT = re.compile(rf" +{_HASH}.*")
_RUN_OF_NUMBERS = re.compile(r"(?=.*\d)(?:[-+\d.ed* ]|nan|inf|#[^\s\d]{1,4}(?:/0!)?)+", re.I)
_UNKNOWN_ERROR = re.compile(r'"?#[^\W\d_a-z]')  # Like a spreadsheet's error, but none that we know.


@dataclass
class Table:
    """Numbers in rows and columns, with NaN for cells that are empty or hold text."""

    values: Array
    names: list[str] | None = None
    lines: Array | None = None  # The line in the file of each row.
    empty_lines: list[int] = field(default_factory=list)  # Lines of separators only.
    errors: dict[int, str] = field(default_factory=dict)  # A message for each column with text.
    corner: str | None = None  # The first cell, if it is empty or holds text.
    corner_error: str | None = None  # What to report if that text is not a label.
    decimal: str = "."
    stray_header: str | None = None  # A line that names x and y but does not fit the columns.
    shape: tuple[int, int] | None = None  # The rows and columns that a header states.
    order: Any = "C"  # The order in which the values fill that shape.
    delimiter: str = " "
    width: int = 0  # The number of cells on a line. Those outside `used` are empty.
    used: range = range(0)
    has_footer: bool = False

    def column(self, index: int) -> Array:
        """Return a column, or refuse it if it holds text."""
        if error := (self.corner_error if index == 0 else None) or self.errors.get(index):
            raise InputError(error)
        return np.asarray(self.values[:, index], dtype=float)


def parse_table(
    lines: list[str], request: Request, notes: list[str], delimiter: str | None = None
) -> tuple[Table, list[str]]:
    """Return the table in a file's lines, and the lines above it. Append to `notes`."""
    content, comments, empty = _sort_lines(lines, request.skip_rows)
    delimiter = delimiter or _cells.find_delimiter([text for _, text in sample_of(content)])
    content, index_name = _without_index_name(content, delimiter)
    body, footer = _find_body(content, delimiter)
    if footer:
        notes.append(f"The text from line {footer[0][0]} on is ignored.")
    _check_nothing_dropped(body, content, comments, delimiter)
    first = body[0][0]
    above = [text for _, text in sorted(n for n in (*comments, *content[:1000]) if n[0] < first)]
    width = len(_cells.split(body[0][1], delimiter))
    check_table_size(len(body), width, above, delimiter, request)
    decimal = request.decimal or _find_decimal(body, above, delimiter)
    notes.append(
        f"Numbers start on line {first}, separated by {_cells.DELIMITERS[delimiter]}, "
        f"with decimal {'points' if decimal == '.' else 'commas'}."
    )
    table = _convert(body, delimiter, decimal)
    used = table.used
    if used.start or used.stop < width:
        notes.append(f"Only columns {used.start + 1} to {used.stop} count; the others are empty.")
    table = replace(table, empty_lines=empty, width=width, has_footer=bool(footer))
    if index_name and table.corner:
        table.corner = f"{index_name}\\{table.corner}"
    table.names = column_names(above, delimiter, used)
    if table.names is None:
        table.stray_header = next((text for text in above if is_header(text, delimiter)), None)
    return table, above


def check_table_size(
    rows: int, width: int, above: list[str], delimiter: str, request: Request
) -> None:
    """Refuse a table that is over the size limit, before its numbers are converted."""
    if width > MAX_LIST_COLUMNS and not any(is_header(text, delimiter) for text in above):
        request.check_size((rows - 1, width - 2))  # Allow for a border and an empty last cell.
    request.check_size((rows,))


def _sort_lines(lines: list[str], skip: int) -> tuple[list[Line], list[Line], list[int]]:
    """Return the lines with content, the comments, and the numbers of rows of empty cells."""
    content = []
    comments = []
    empty = []
    for number, text in enumerate(lines[skip:], skip + 1):
        if not text.strip(' \t,;|"\f'):
            if text.strip(" \f"):
                empty.append(number)
        elif _COMMENT.match(text):
            comments.append((number, text))
        elif "#" in text and text.lstrip()[0] in "+-.0123456789":
            content.append((number, _TRAILING_COMMENT.sub("", text)))
        else:
            content.append((number, _cells.separate_touching(text)))
    return content, comments, empty


def _without_index_name(content: list[Line], delimiter: str) -> tuple[list[Line], str | None]:
    """Remove and return the line on which pandas names the rows of a pivot table."""
    for index, ((_, across), (_, down)) in enumerate(pairwise(content[:20]), 1):
        if down.lstrip('" ')[:1].isalpha() and _cells.count_cells(across, delimiter)[0] > 2:
            name, *rest = [down] if delimiter == " " else _cells.split(down, delimiter)
            if parse_label(name).axis and not any(rest):
                return [*content[:index], *content[index + 1 :]], name.strip()
    return content, None


def _check_nothing_dropped(
    body: list[Line], content: list[Line], comments: list[Line], delimiter: str
) -> None:
    """Refuse a damaged row that would otherwise be dropped as a title, footer or comment."""
    first, row = body[0]
    last = body[-1][0]
    width = len(_cells.split(row, delimiter))
    for number, text in (*content[:1000], *content[-20:], *comments):
        if number in (first - 1, last + 1) and _RUN_OF_NUMBERS.fullmatch(text):
            is_row = len(text) > max(0.8 * len(row), 24)
        elif first - 1 <= number <= last + 1 and _UNKNOWN_ERROR.match(text):
            is_row = width > 2 and _cells.count_cells(text, delimiter) == (width - 1, 1)
        else:
            continue
        if is_row:
            raise InputError(
                f"Line {number} looks like a row of the table, but not all of it is numbers: "
                f"{text[:40]!r}. Part its numbers and write NaN for missing ones, or if it is a "
                f"title, pass over it with {option('skip_rows')}."
            )


def sample_of(lines: Any) -> Any:
    """Pick about 40 lines, spread evenly."""
    return lines[:: max(1, len(lines) // 40)]


def _find_body(content: list[Line], delimiter: str) -> tuple[list[Line], list[Line]]:
    """Return the rows of the table and the footer below them.

    A row of numbers with a typing error counts as a row, so that the error is reported later.
    """
    # The last lines show how many cells a row has. The table starts at the first line that holds
    # only numbers, or at an earlier one that has the full width and is mostly numbers.
    widths = sorted(len(_cells.split(text, delimiter)) for _, text in sample_of(content[-200:]))
    width = widths[len(widths) // 2] if widths else 0
    start = None
    headed = False  # Whether a line that names x and y has been seen.
    for index, (_, text) in enumerate(content):
        numbers, words = _cells.count_cells(text, delimiter)
        if start is None and words and numbers < 2 and is_header(text, delimiter):
            headed = True
        elif numbers and not words:
            start = index if start is None else start
            break
        elif words and not numbers and is_header(text, delimiter) and not headed and index < 100:
            start = None  # What looked like rows were settings above the header.
            headed = True
        elif start is None and len(_cells.split(text, delimiter)) >= width:
            full = numbers > 1 and numbers + words >= width and delimiter != " "
            if numbers > words or full or (headed and numbers >= 3):
                start = index
        elif start is not None and index > start + 100:
            break
    if start is None:
        raise InputError(
            "It holds no table of numbers. A map is a matrix, or columns of x, y and the value, "
            "separated by commas, semicolons, tabs or spaces."
        )
    stop = len(content)
    while True:
        numbers, words = _cells.count_cells(content[stop - 1][1], delimiter)
        if numbers or (delimiter != " " and words >= width):
            break
        stop -= 1
    headers = {text for _, text in content[:start]}  # Some programs repeat them on every page.
    return [line for line in content[start:stop] if line[1] not in headers], content[stop:]


def _find_decimal(body: list[Line], above: list[str], delimiter: str) -> str:
    if delimiter == "," and not any('"' in text for _, text in body):
        rows = [text.split(",") for _, text in sample_of(body)]
        if _cells.may_be_cut_numbers(rows) and not column_names(above, ",", range(len(rows[0]))):
            raise InputError(
                f"The commas on line {body[0][0]} and below may be both decimal marks and "
                f"separators. Give {option('decimal', ',')} if 1,5,2,5 is two numbers, or "
                f"{option('decimal', '.')} if it is four."
            )
        return "."
    marks = ",." if delimiter == ";" else ","
    if not any(mark in text for _, text in body for mark in marks):
        return "."
    return _cells.find_decimal(((n, _cells.split(text, delimiter)) for n, text in body), delimiter)


def _convert(body: list[Line], delimiter: str, decimal: str) -> Table:
    """Convert the rows to numbers, without the empty columns on either side."""
    is_cut = delimiter == decimal and not any('"' in text for _, text in body)
    numbers = array("d")
    counts = []
    errors: dict[int, str] = {}
    corner_errors: dict[int, str] = {}
    left = math.inf  # The columns from `left` up to `right` are not empty throughout.
    right = 0
    for line, text in body:
        written = _cells.split(text, delimiter)
        if is_cut:
            written = _cells.join_cut_numbers(written)
        cells = _cells.with_points(written) if decimal == "," else written
        counts.append(len(cells))
        end = len(cells)
        while end and not cells[end - 1].strip():
            end -= 1
        right = max(right, end)
        if left:
            left = min(left, next((i for i, cell in enumerate(cells) if cell.strip()), left))
        try:
            row = [*map(float, cells[:end]), *[math.nan] * (len(cells) - end)]
        except ValueError:
            row = []
        if not row or "_" in text:  # `float` would read 1_0 as ten.
            row = []
            for column, number in enumerate(map(_cells.to_number, cells)):
                row.append(math.nan if number is None else number)
                if number is None and column not in errors:
                    error = _not_a_number(written[column].strip(), line, column)
                    if len(counts) == 1 and column == left:
                        corner_errors[column] = error
                    else:
                        errors[column] = error
        numbers.extend(row)
    used = range(int(left), right)
    lengths = np.array(counts)
    if lengths.min() < right:
        short, long = lengths.argmin(), lengths.argmax()
        raise InputError(
            f"Line {body[short][0]} has {lengths[short]} cells, but line {body[long][0]} has "
            f"{lengths[long]}. If the file is not truncated, write NaN for missing values, or pass "
            f"over titles with {option('skip_rows')}."
        )
    starts = np.cumsum(lengths) - lengths + used.start
    rows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(numbers), len(used))
    lines = np.array([line for line, _ in body])
    table = Table(rows[starts], lines=lines, decimal=decimal, delimiter=delimiter, used=used)
    table.corner_error = corner_errors.pop(used.start, None)
    table.errors = {column - used.start: text for column, text in (errors | corner_errors).items()}
    corner = _cells.split(body[0][1], delimiter)[used.start].strip()
    if table.corner_error or not corner:
        table.corner = corner
    return table


def _not_a_number(cell: str, line: int, column: int) -> str:
    return (
        f"{cell[:60]!r} on line {line}, column {column + 1}, is not a number. Correct it, write "
        f"NaN if it is missing, check {option('decimal')}, or pass over titles with "
        f"{option('skip_rows')}."
    )
