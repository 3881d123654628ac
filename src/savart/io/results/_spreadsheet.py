"""Tables that a spreadsheet opens without running any of their text."""

import csv
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

# Some locales split cells at semicolons, whatever the quotes say.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])")


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file).writerows(map(_inert, row) for row in chain([header], rows))


def _inert(cell: object) -> object:
    return _FORMULA.sub(r"\1'", " ".join(cell.split())) if isinstance(cell, str) else cell
