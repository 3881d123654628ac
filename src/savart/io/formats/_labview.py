"""LabVIEW's measurement files (.lvm): tables between headers that end in a marked line."""

from collections.abc import Iterator
from dataclasses import replace

from savart.io._request import Request
from savart.io._stored import FrameStack, StoredMap
from savart.io.formats._text import from_lines
from savart.io.text._cells import read_lines


def open_lvm(request: Request) -> FrameStack:
    """Open a file. Its segments are joined, and its columns of time and comments are dropped."""

    def load(_frame: int) -> StoredMap:
        lines, notes = read_lines(request)
        mark = "," if lines[0].startswith("LabVIEW Measurement,") else "\t"
        rows = [line.split(mark) for line in lines]
        stated = {row[0]: row[1:] for row in reversed(rows[:200]) if row[1:]}
        decimal = request.decimal or stated.get("Decimal_Separator", [None])[0]
        units = stated.get("Y_Unit_Label", [])
        table = ["\t".join(cells) for cells in _channels(rows, units)]
        return from_lines(table, replace(request, decimal=decimal, skip_rows=0), notes, "\t")

    return FrameStack(1, load)


def _channels(rows: list[list[str]], units: list[str]) -> Iterator[list[str]]:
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
