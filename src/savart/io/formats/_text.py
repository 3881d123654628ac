"""Text: plain tables, and the files of LabVIEW and COMSOL. `savart.io.text` has the stages."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._reader import FrameStack, Request, StoredMap
from savart.io.text._bulk import parse_in_bulk
from savart.io.text._cells import read_lines
from savart.io.text._header import HeaderSettings
from savart.io.text._layout import from_table
from savart.io.text._table import Table, parse_table

_SECTION = re.compile(r"% ?(Grid|Coordinates|Elements|Data)(?: ?\((.*)\))?\s*")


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


def open_lvm(request: Request) -> FrameStack:
    """Open a LabVIEW file. Its segments are joined, without their columns of time and comments."""

    def load(_frame: int) -> StoredMap:
        lines, notes = read_lines(request)
        mark = "," if lines[0].startswith("LabVIEW Measurement,") else "\t"
        rows = [line.split(mark) for line in lines]
        stated = {row[0]: row[1:] for row in reversed(rows[:200]) if row[1:]}
        decimal = request.decimal or stated.get("Decimal_Separator", [None])[0]
        units = stated.get("Y_Unit_Label", [])
        table = ["\t".join(cells) for cells in _labview_cells(rows, units)]
        return from_lines(table, replace(request, decimal=decimal, skip_rows=0), notes, "\t")

    return FrameStack(1, load)


def _labview_cells(rows: list[list[str]], units: list[str]) -> Iterator[list[str]]:
    """Yield the channels' cells for each line. Header lines yield none, to keep line numbers."""
    kept: list[int] = []
    is_named = in_table = False
    for row in rows:
        if row[0] == "X_Value":
            last = len(row) - (row[-1] == "Comment")
            kept = [i for i in range(last) if row[i] != "X_Value"]
            stated = ["", *units, *[""] * last]
            names = [f"{row[i]} ({stated[i]})" if stated[i] else row[i] for i in kept]
            yield [] if is_named else names
            is_named = in_table = True
        elif row[0][:1].isalpha() or row[0].startswith("***") or not in_table:
            in_table = False
            yield []
        else:
            yield [row[i] for i in kept if i < len(row)] if any(row) else []


def open_sections(request: Request) -> FrameStack:
    """Open COMSOL's grid or sectionwise export. Each section of data is a channel."""

    def load(_frame: int) -> StoredMap:
        lines, notes = read_lines(request)
        starts = [number for number, line in enumerate(lines) if _SECTION.fullmatch(line)]
        sections = [lines[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        positions = _section_positions(sections[0], request)
        columns = dict(zip("xyz", positions, strict=False))
        for section in (section for section in sections if "Data" in section[0][:7]):
            name = _section_name(section, len(columns))
            values = np.concatenate([[], *_section_rows(section)])
            if values.size != positions[0].size:
                raise InputError(
                    f"{name!r} has {values.size} values for {positions[0].size} points, so it is "
                    "truncated. Export it again."
                )
            columns[name] = values
        table = Table(np.column_stack(list(columns.values())), names=list(columns))
        stored = from_table(table, request)
        HeaderSettings(lines[: starts[0]], ".").apply(stored)
        stored.notes[:0] = notes
        return stored

    return FrameStack(1, load)


def _section_rows(section: list[str]) -> list[Array]:
    lines = (line for line in section if line.strip() and not line.startswith("%"))
    try:
        return [np.array(line.replace(",", " ").split(), float) for line in lines]
    except ValueError as error:
        raise InputError(
            f"Not all under {section[0]!r} is a real number ({error}). Export the real part."
        ) from None


def _section_positions(section: list[str], request: Request) -> list[Array]:
    """Return the x, y and perhaps z of every point."""
    rows = _section_rows(section)
    if "Coordinates" in section[0]:
        return list(np.transpose(rows))
    request.check_size([len(row) for row in rows])
    return [along.ravel(order="F") for along in np.meshgrid(*rows, indexing="ij")]  # x runs first.


def _section_name(section: list[str], number: int) -> str:
    """Return the quantity's name, from brackets in the section's title or from the next line."""
    match = _SECTION.fullmatch(section[0])
    following = section[1] if len(section) > 1 else ""
    below = following[1:].strip() if following.startswith("%") else None
    return (match and match[2]) or below or f"column {number}"
