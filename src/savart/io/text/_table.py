"""A table of numbers, before it is known what they stand for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.io._labels import axes_of

MOST_COLUMNS = 16  # A wider table is a matrix unless its header names x and y.


@dataclass
class Table:
    """Numbers in rows and columns, with NaN for cells that are empty or hold text."""

    values: Array
    names: list[str] | None = None
    lines: Array | None = None  # The line in the file of each row.
    empty_lines: list[int] = field(default_factory=list)  # Lines of separators only.
    faults: dict[int, str] = field(default_factory=dict)  # The first text in each column.
    corner: str | None = None  # The first cell, if it is empty or holds text.
    corner_fault: str | None = None  # What to report if that text is not a label.
    decimal: str = "."
    stray_header: str | None = None  # A line that names x and y but does not fit the columns.
    shape: tuple[int, int] | None = None  # The rows and columns that a header states.
    order: Any = "C"
    delimiter: str = " "
    width: int = 0  # The cells on a line, of which the `used` ones hold the values.
    used: range = range(0)
    has_footer: bool = False

    def column(self, index: int) -> Array:
        """A column that must hold numbers."""
        if fault := (self.corner_fault if index == 0 else None) or self.faults.get(index):
            raise InputError(fault)
        return np.asarray(self.values[:, index], dtype=float)


def names_x_and_y(names: list[str]) -> bool:
    """Whether a header has both coordinates."""
    return {"x", "y"} <= {*axes_of(names)}
