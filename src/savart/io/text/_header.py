"""The names of the columns, from the lines above a table."""

import re

from savart.io._labels import parse_label
from savart.io._units import is_known, multiple_in
from savart.io.text._cells import split
from savart.io.text._table import names_x_and_y

_COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//)\s*")
_INTRODUCTION = re.compile(r"^(?:columns?|fields?|variables)\s*[:=]\s*", re.I)
_ONE_NAME = re.compile(r"\W*col(?:umn)?\s*(\d+)\s*[:=]\s*(.+)", re.I)
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s+\S+|\s+in\s+\S+)?")
_PHRASE_WITH_UNIT = re.compile(r"\S.*?(?:[)\]]|$)")


def uncommented(line: str) -> str:
    return _COMMENT_MARK.sub("", line)


def spellings(line: str, delimiter: str) -> list[list[str]]:
    """The ways to split a header, which need not use the delimiter of the numbers."""
    line = _INTRODUCTION.sub("", uncommented(line))
    ways = [split(line, mark) for mark in dict.fromkeys(delimiter + "\t;,") if mark != " "]
    ways += [re.split(r"\s{2,}", line.strip()), _PHRASE_WITH_UNIT.findall(line.strip())]
    ways.append(split(line, " ") if '"' in line else _WORD_WITH_UNIT.findall(line))
    return [[name.strip() for name in names] for names in ways]


def is_header(line: str, delimiter: str) -> bool:
    """Whether a line names x and y."""
    lower = line.lower()
    likely = ("x" in lower and "y" in lower) or "row" in lower  # Spares splitting rows of numbers.
    return likely and any(map(names_x_and_y, spellings(line, delimiter)))


def column_names(above: list[str], delimiter: str, used: range) -> list[str] | None:
    """The names of the `used` columns, with the units from a row of their own if there is one."""

    def fitting(line: str) -> list[list[str]]:
        # Origin labels its rows over an empty column, and LabVIEW names one for comments.
        ways = spellings(line, delimiter)
        return [
            [*names, *[""] * used.stop][start : start + len(used)]
            for names in ways
            for start in dict.fromkeys((used.start, 0))
            if len(names) >= start + len(used)
            and all(name.casefold() in ("", "comment") for name in names[start + len(used) :])
        ]

    numbered = {int(m[1]): m[2].strip() for line in above if (m := _ONE_NAME.fullmatch(line))}
    if len(numbered) == len(used):
        return [numbered[number] for number in sorted(numbered)]
    for index in reversed(range(len(above))):
        for names in filter(names_x_and_y, fitting(above[index])):
            for line in above[index + 1 :]:
                for cells in fitting(line):
                    units = [cell.strip("()[] ") for cell in cells]
                    if any(is_known(unit) and not multiple_in(unit) for unit in units):
                        return [
                            f"{name} ({unit})" if unit and not parse_label(name).unit else name
                            for name, unit in zip(names, units, strict=True)
                        ]
            return names
    # A title may happen to have as many words as the table has columns.
    for names in fitting(above[-1]) if above else ():
        delimited = delimiter != " " and above[-1].count(delimiter) >= len(used) - 1
        paired = len(names) > 2 and len(names[0]) == len(names[1])  # "i j B", "pos1 pos2 B"
        if all(names[1:]) and (delimited or paired or parse_label(names[-1]).unit):
            return names
    return None
