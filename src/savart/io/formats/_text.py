"""Text files. The stages of reading one are in `savart.io.text`."""

from savart.io._request import Request
from savart.io._stored import FrameStack, StoredMap
from savart.io.text._bulk import parse_in_bulk
from savart.io.text._cells import read_lines
from savart.io.text._header import HeaderSettings
from savart.io.text._layout import from_table
from savart.io.text._table import Table, parse_table


def open_text(request: Request) -> FrameStack:
    """Open a text file."""

    def load(_frame: int) -> StoredMap:
        if (quick := parse_in_bulk(request)) is not None:
            table, above, notes = quick
            return _interpret(table, above, request, notes)
        lines, notes = read_lines(request)
        return from_lines(lines, request, notes)

    return FrameStack(1, load)


def from_lines(
    lines: list[str], request: Request, notes: list[str], delimiter: str | None = None
) -> StoredMap:
    """Make a map from lines of text. The readers of Excel and LabVIEW files use this too."""
    return _interpret(*parse_table(lines, request, notes, delimiter), request, notes)


def _interpret(table: Table, above: list[str], request: Request, notes: list[str]) -> StoredMap:
    """Make a map from a table and the header lines above it."""
    settings = HeaderSettings(above, table.decimal)
    table.shape = settings.shape()
    table.order = settings.order()
    stored = from_table(table, request)
    settings.apply(stored)
    stored.notes[:0] = notes
    return stored
