"""Excel workbooks, whose sheets go through the text parser."""

from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

from savart._errors import InputError
from savart.io._reader import FrameStack, Request, StoredMap, need
from savart.io.formats._text import from_lines
from savart.io.text._cells import count_cells, find_decimal, normalise
from savart.io.text._table import MAX_LIST_COLUMNS

Row = tuple[object, ...]

_MIN_NUMBERS = 20  # A sheet with fewer numbers in its first rows holds only notes.


def open_xlsx(request: Request) -> FrameStack:
    """Open a workbook. `channel` names the sheet if there are several, else the value column."""
    book = _workbook(request, data_only=True)
    stated = {s.title: (s.max_row or 0, s.max_column or 0) for s in book.worksheets}
    sheets = [sheet for sheet in book.worksheets if _has_cells(sheet)]
    if not sheets:
        for sheet in book.worksheets:
            _check_formulas(sheet.title, request)
        raise InputError("Its sheets are empty. Export it again.")
    tables = [sheet for sheet in sheets if _has_table(sheet)]
    sheet = sheets[0]
    if len(tables) == 1 and request.channel is None:  # The others hold notes.
        sheet = tables[0]
    elif len(sheets) > 1 or request.channel == sheet.title:
        sheet = sheets[request.pick_channel([sheet.title for sheet in sheets], "sheet")]
        request = replace(request, channel=None)
    _check_size(*stated[sheet.title], request)

    def load(_frame: int) -> StoredMap:
        rows = _rows(sheet, request)
        notes = [f"Sheet {sheet.title!r}."]
        if any(None in row for row in rows):
            _check_formulas(sheet.title, request)
        decimal = request.decimal or _decimal_of_text(rows)
        lines = ["\t".join(_as_text(cell, decimal) for cell in row) for row in rows]
        return from_lines(lines, replace(request, decimal=decimal), notes, delimiter="\t")

    return FrameStack(1, load)


def _workbook(request: Request, *, data_only: bool) -> Any:
    """Open the workbook. Its cells hold saved results with `data_only`, and otherwise formulas."""
    load = need("openpyxl", "Excel workbooks").load_workbook
    file = request.keep_open(request.path.open("rb"))
    return request.keep_open(closing(load(file, read_only=True, data_only=data_only)))


def _check_size(rows: int, width: int, request: Request) -> None:
    # Allow for titles and borders here. The map itself is checked exactly later.
    request.check_size((max(rows - 16, 0), width - 1 if width > MAX_LIST_COLUMNS else 1))


def _has_cells(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs state too small a size, and openpyxl trusts it.
    return any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)


def _has_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    lines = ("\t".join(_as_text(cell, ".") for cell in row[:20]) for row in rows)
    counts = [count_cells(line, "\t")[0] for line in lines]
    return sum(count for count in counts if count > 1) >= _MIN_NUMBERS


def _rows(sheet: Any, request: Request) -> list[Row]:
    rows = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        rows.append(tuple(row))
        width = max(width, len(row))
        _check_size(len(rows), width, request)
    return [row + (None,) * (width - len(row)) for row in rows]


def _check_formulas(title: str, request: Request) -> None:
    """Refuse formulas without a saved result, which would read as empty cells."""
    sheets = [_workbook(request, data_only=data_only)[title] for data_only in (False, True)]
    for sheet in sheets:
        sheet.reset_dimensions()
    for written, saved in zip(*(sheet.iter_rows() for sheet in sheets), strict=True):
        for cell, result in zip(written, saved, strict=True):
            # A formula whose result is empty text has the type of text, and is fine.
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"The formula in {cell.coordinate} has no saved result. Open the workbook "
                    "in a spreadsheet program, and save it again."
                )


def _decimal_of_text(rows: list[Row]) -> str:
    """Return the decimal mark of the numbers that are stored as text."""
    texts = ([normalise(cell) for cell in row if isinstance(cell, str)] for row in rows)
    return find_decimal(enumerate(texts, 1), "\t")


def _as_text(cell: object, decimal: str) -> str:
    if type(cell) in (int, float):
        # Keep every digit, and use an exponent so that the mark cannot seem to group thousands.
        return f"{cell:.17e}".replace(".", decimal)
    return "" if cell is None else " ".join(normalise(str(cell)).replace('"', "").split())
