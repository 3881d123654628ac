"""Decode a text file, split its lines into cells, and read the numbers in them."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Sequence

from savart._errors import InputError
from savart.io._reader import Request, option

_BYTE_ORDER_MARKS = {
    "utf-8": (codecs.BOM_UTF8,),
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_LINE_ENDS = ("\r\r\n", "\r\n", "\r")
# Each usual character with those that it replaces. The last are invisible, and are dropped.
_VARIANTS = {"\n": _LINE_ENDS, "-": "−–", " ": "\xa0\u202f", "": "\ufeff\u200b\x1a"}

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Errors such as #DIV/0! are in capitals in every language. All end in ! or ?, except for the
# translations of #N/A.
SPREADSHEET_ERROR = (
    r"#[¡¿]?[^\W\d_a-z][^\sa-z,;|\"]*[!?]|#[^\W\d_a-z][/.][^\W\d_a-z]\.?"
    r"|#(?:NV|NB|YOK|HIÁNYZIK|NEDOSTUPNÝ|NENÍ_K_DISPOZICI)"
)
_MISSING = re.compile(
    rf"|[+-]?nan(\(\w*\))?|na|n/[ad]|<na>|null|none|-{{1,2}}|-?1[.,]#(qnan|ind)0*|err:5\d\d"
    rf"|(?-i:{SPREADSHEET_ERROR})|#(n/a|nv|num!|div/0!|value!)",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[+-]?(\d+([.,'’]\d+)*\.?|[.,]\d+)([ed][+-]?\d+)?|[+-]?\d?\.\d{3,}[+-]\d{3}|[+-]?inf(inity)?",
    re.I,
)
# Numbers with their thousands grouped, as in 1,234.5 and 1 234,5.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d*)?")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")
_THOUSAND_OR_FRACTION = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Fortran may write 1.0D-5 for 1.0E-5, and leaves out the letter in 1.0-105.
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d+$)|(?<=\d)(?=[+-]\d{3}$)")
_TOUCHING = re.compile(r"(?<!\S)[-+\d]*\.[-+\deEdD]+\.[-+\d.eEdD]+(?!\S)")
_TOUCHING_WORD = re.compile(r"\b(NaN|NAN|nan|Infinity|Inf|INF)(?=[-+]\d*\.\d)")
_LAST_DIGITS = re.compile(r"\.(\d+)(?:[eEdD][-+](\d+))?$")
_WHOLE = re.compile(r"[+-]?\d+")
_FRACTION = re.compile(r"\d+([eE][+-]?\d+)?")
_SWAP_MARKS = str.maketrans(",.", ".,")


def read_lines(request: Request) -> tuple[list[str], list[str]]:
    """Return the lines of a file, and notes on its encoding."""
    return decode_lines(request.path.read_bytes(), request.encoding)


def decode_lines(data: bytes, encoding: str | None) -> tuple[list[str], list[str]]:
    text, notes = _decode(data, encoding)
    if re.search("[\x00-\x08]", text[:65536]) or "\0" in text:
        raise InputError(
            "It is corrupt, or neither text nor a format that savart reads. Export the map as "
            f"text, TIFF or .npy, or name the {option('encoding')} of the text."
        )
    return normalise(text).split("\n"), notes


def normalise(text: str) -> str:
    """Replace unusual line ends, minus signs and spaces, and drop invisible characters."""
    for usual, variants in _VARIANTS.items():
        for variant in variants:
            text = text.replace(variant, usual)
    return text


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = (name for name, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks))
    encoding = encoding or next(marked, None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) / 3:  # UTF-16 without a byte order mark.
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8"), []
    except LookupError:
        raise InputError(f"Unknown {option('encoding', encoding)}; try cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"It is truncated, corrupt or not {encoding} text ({error}). Export it again, or "
                f"name its {option('encoding')}."
            ) from None
    # Digits and µ are the same in all of Windows' single-byte code pages.
    note = f"Not UTF-8, so read as Windows-1252; if names look wrong, give {option('encoding')}."
    return data.decode("cp1252", errors="replace"), [note]


def split(line: str, delimiter: str) -> list[str]:
    """Split a line into cells, and remove their quotes."""
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    if delimiter == " ":
        line = " ".join(line.split())
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def separate_touching(line: str) -> str:
    """Put a space between numbers that touch, as they can in Fortran's fixed-width output."""

    def part(run: re.Match[str]) -> str:
        if (last := _LAST_DIGITS.search(run[0])) is None:
            return run[0]
        exponent = rf"[eEdD][-+]\d{{{len(last[2])}}}" if last[2] else ""
        numbers = re.findall(rf"(?:[-+]\d*|\d+)\.\d{{{len(last[1])}}}{exponent}", run[0])
        return " ".join(numbers) if "".join(numbers) == run[0] else run[0]

    return _TOUCHING.sub(part, _TOUCHING_WORD.sub(r"\1 ", line))


def _ungrouped(cell: str, delimiter: str) -> str:
    """Join "1 234,5", where the delimiter leaves no doubt that it is one number."""
    cell = cell.strip()
    return cell.replace(" ", "") if delimiter in "\t;|" and _SPACED.fullmatch(cell) else cell


def count_cells(line: str, delimiter: str, limit: int | None = None) -> tuple[int, int]:
    """Count the cells that hold a number or a missing value, and those that hold other text."""
    cells = split(line, delimiter)[:limit]
    filled = [_ungrouped(cell, delimiter) for cell in cells if cell.strip()]
    numbers = sum(bool(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell)) for cell in filled)
    return numbers, len(filled) - numbers


def find_delimiter(sample: Sequence[str]) -> str:
    """Return the delimiter that turns the greatest share of the cells into numbers."""

    def score(delimiter: str) -> float:
        counts = (count_cells(line, delimiter, 64) for line in sample)
        return sum(numbers / (numbers + words) for numbers, words in counts if numbers > 1)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    # Spaces also split "1 ; 2" into numbers, and commas split "1,5;2,5". So tabs, semicolons and
    # bars win even with a somewhat lower score.
    best = max(scores.values())
    for delimiter in "\t;|":
        if scores[delimiter] >= 0.7 * best > 0 and not _spaces_too(sample, delimiter):
            return delimiter
    return "," if scores[","] >= scores[" "] and best else " "


def _spaces_too(sample: Sequence[str], delimiter: str) -> bool:
    """Whether the cells between tabs hold several numbers, separated by spaces."""
    cells = (_ungrouped(cell, "\t") for line in sample for cell in line.split("\t")[:64])
    kinds = (count_cells(cell, " ", 64) for cell in cells)
    return delimiter == "\t" and any(numbers > 1 and not words for numbers, words in kinds)


def find_decimal(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """Return the decimal mark, judged by the first cell that can be read in only one way."""
    ambiguous: dict[str, tuple[int, str]] = {}
    hundreds = False
    for line, cells in rows:
        for cell in (_ungrouped(cell, delimiter) for cell in cells):
            marks = [mark for mark in cell if mark in ".,"]
            if not marks:
                hundreds = hundreds or (len(cell) == 3 and cell.isdigit())
            elif _THOUSAND_OR_FRACTION.fullmatch(cell):
                ambiguous.setdefault(marks[0], (line, cell))
            elif _NUMBER.fullmatch(cell):
                if marks.count(marks[-1]) == 1:
                    return marks[-1]
                if _GROUPED.fullmatch(cell.replace(".", ",")):
                    return "." if marks[-1] == "," else ","
    # Points group thousands only where semicolons separate cells, as in 987;1.234.
    points_may_group = delimiter == ";" and hundreds
    if ambiguity := ambiguous.get(",") or (points_may_group and ambiguous.get(".")):
        raise InputError(
            f"In {ambiguity[1]!r} on line {ambiguity[0]}, the mark may be a decimal mark or group "
            f"thousands. Name the decimal mark: {option('decimal', ',')} or "
            f"{option('decimal', '.')}."
        )
    return "."


def may_be_cut_numbers(rows: Sequence[list[str]]) -> bool:
    """Whether comma-separated cells look like numbers cut in two at their decimal commas."""
    wholes = [cell.strip() for cells in rows for cell in cells[::2] if cell]
    fractions = [cell for cells in rows for cell in cells[1::2] if cell]
    if len(wholes) != len(fractions):
        return False
    if not all(map(_WHOLE.fullmatch, wholes)) or not all(map(_FRACTION.fullmatch, fractions)):
        return False

    def padded(cells: list[str]) -> bool:
        return any(len(cell) > 1 and cell[0] == "0" for cell in cells)

    # In a true matrix of integers, odd and even columns have similar signs and lengths.
    signs = sum(cell[0] == "-" for cell in wholes)
    digits = sum(map(len, wholes)) - sum(map(len, fractions))
    return (
        (padded(fractions) and not padded(wholes))
        or not all(map(str.isdigit, fractions))
        or "-0" in wholes
        or (len(rows[0]) > 3 and (signs > len(rows) or abs(digits) > 0.5 * len(wholes) > 4))
    )


def join_cut_numbers(cells: list[str]) -> list[str]:
    """Rejoin numbers whose decimal commas were taken for separators."""
    pairs = [",".join(cells[i : i + 2]) for i in range(0, len(cells), 2)]
    return [pair if "," in pair or not pair else f"{pair},?" for pair in pairs]


def with_points(cells: list[str]) -> list[str]:
    """Swap commas and points, so that 1.234,5 becomes 1,234.5."""
    return "\0".join(cells).translate(_SWAP_MARKS).split("\0")


def to_number(cell: str) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it holds text."""
    cell = cell.strip()
    if _MISSING.fullmatch(cell):
        return math.nan
    if _GROUPED.fullmatch(cell):
        cell = re.sub("[,'’ ]", "", cell)
    try:
        return float(_FORTRAN.sub("e", cell)) if _NUMBER.fullmatch(cell) else None
    except ValueError:
        return None
