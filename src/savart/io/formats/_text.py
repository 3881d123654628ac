"""Text files. The stages of reading one are in `savart.io.text`."""

from collections.abc import Iterator
from contextlib import contextmanager

from savart.io._request import Request
from savart.io._stored import FrameStack, StoredMap
from savart.io.text._bulk import parse_in_bulk
from savart.io.text._cells import read_lines
from savart.io.text._header import HeaderSettings
from savart.io.text._layout import from_table
from savart.io.text._table import Table, parse_table


@contextmanager
def open_text(request: Request) -> Iterator[FrameStack]:
    """Open a text file."""

    def load(_frame: int) -> StoredMap:
        if (quick := parse_in_bulk(request)) is not None:
            table, above, notes = quick
            return _interpret(table, above, request, notes)
        lines, notes = read_lines(request)
        return from_lines(lines, request, notes)

    yield FrameStack(1, load)


def from_lines(
    lines: list[str], request: Request, notes: list[str], delimiter: str | None = None
) -> StoredMap:
    """The map in a file's lines."""
    return _interpret(*parse_table(lines, request, notes, delimiter), request, notes)


def _interpret(table: Table, above: list[str], request: Request, notes: list[str]) -> StoredMap:
    settings = HeaderSettings(above, table.decimal)
    table.shape, table.order = settings.shape(), settings.order()
    stored = from_table(table, request)
    settings.apply(stored)
    stored.notes[:0] = notes
    return stored
