"""COMSOL's grid and sectionwise exports. Its spreadsheet format is plain text."""

import re

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._request import Request
from savart.io._stored import FrameStack, StoredMap
from savart.io.text._cells import read_lines
from savart.io.text._header import HeaderSettings
from savart.io.text._layout import from_table
from savart.io.text._table import Table

_SECTION = re.compile(r"% ?(Grid|Coordinates|Elements|Data)(?: ?\((.*)\))?\s*")


def open_sections(request: Request) -> FrameStack:
    """Open an export. Each section of data is a channel."""

    def load(_frame: int) -> StoredMap:
        lines, notes = read_lines(request)
        starts = [number for number, line in enumerate(lines) if _SECTION.fullmatch(line)]
        sections = [lines[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        positions = _positions(sections[0], request)
        columns = dict(zip("xyz", positions, strict=False))
        for section in (section for section in sections if "Data" in section[0][:7]):
            name = _name(section, len(columns))
            values = np.concatenate([[], *_rows(section)])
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


def _rows(section: list[str]) -> list[Array]:
    lines = (line for line in section if line.strip() and not line.startswith("%"))
    try:
        return [np.array(line.replace(",", " ").split(), float) for line in lines]
    except ValueError as error:
        raise InputError(
            f"Not all under {section[0]!r} is a real number ({error}). Export the real part."
        ) from None


def _positions(section: list[str], request: Request) -> list[Array]:
    """Return the x, y and perhaps z of every point."""
    rows = _rows(section)
    if "Coordinates" in section[0]:
        return list(np.transpose(rows))
    request.check_size([len(row) for row in rows])
    return [along.ravel(order="F") for along in np.meshgrid(*rows, indexing="ij")]  # x runs first.


def _name(section: list[str], number: int) -> str:
    """Return the quantity's name, from brackets in the section's title or from the next line."""
    match = _SECTION.fullmatch(section[0])
    following = section[1] if len(section) > 1 else ""
    below = following[1:].strip() if following.startswith("%") else None
    return (match and match[2]) or below or f"column {number}"
