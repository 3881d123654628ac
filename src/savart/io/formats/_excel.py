"""Excel workbooks, whose sheets go through the text parser."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from savart._errors import InputError
from savart.io._request import Request, need
from savart.io._stored import Stack, Stored
from savart.io.text._table import MOST_COLUMNS
from savart.io.text._text import from_lines


@contextmanager
def open_xlsx(request: Request) -> Iterator[Stack]:
    """Open a workbook. `channel` names the sheet if there are several, else the value column."""
    openpyxl = need("openpyxl", "Excel workbooks")
    with (
        request.path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        stated = {s.title: (s.max_row or 0, s.max_column or 0) for s in book.worksheets}
        sheets = [sheet for sheet in book.worksheets if _has_cells(sheet)]
        if not sheets:
            raise InputError("Its sheets are empty. Export it again.")
        sheet = sheets[0]
        if len(sheets) > 1 or request.channel == sheet.title:
            sheet = sheets[request.pick_channel([sheet.title for sheet in sheets], "sheet")]
            request = replace(request, channel=None)
        _check_size(*stated[sheet.title], request)

        def load(_frame: int) -> Stored:
            notes = [f"Sheet {sheet.title!r}."]
            return from_lines(list(_lines(sheet, request)), request, notes, delimiter="\t")

        yield Stack(1, load)


def _check_size(rows: int, width: int, request: Request) -> None:
    # Titles and borders are no pixels; the map itself is checked exactly later.
    request.check_size((max(rows - 16, 0), width - 1 if width > MOST_COLUMNS else 1))


def _has_cells(sheet: Any) -> bool:
    sheet.reset_dimensions()  # Some programs state too few, and openpyxl would stop there.
    return any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)


def _lines(sheet: Any, request: Request) -> Iterator[str]:
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(("\t".join(map(_spell, row)), max(len(row), 1)))
        width = max(width, len(row))
        _check_size(len(rows), width, request)
    return (line + "\t" * (width - count) for line, count in rows)


def _spell(cell: object) -> str:
    if type(cell) in (int, float):
        return f"{cell:.17e}"  # In full, and never in a form that could group thousands.
    return "" if cell is None else " ".join(str(cell).replace('"', "").split())
