"""Turn the text of a flag into a value in SI units. `savart info` needs this to load quickly."""

import math
import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.cli._flags import ReadingFlags
from savart.io import parse_field, parse_length
from savart.io._units import NUMBER

_POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3}


def read_options(reading: ReadingFlags) -> dict[str, Any]:
    """Return the options of `read_map` that the flags stand for, with the first channel only."""
    options = {name: value for name, value in asdict(reading).items() if value is not None}
    options["unit"] = options.pop("field_unit", None)
    options["channel"] = reading.channel[0] if reading.channel else None
    if reading.pixel is not None:
        options["pixel"] = pixel("--pixel", reading.pixel)
    if reading.crop is not None:
        options["crop"] = crop(reading.crop)
    if reading.columns is not None:
        options["columns"] = reading.columns.split(",")
    return options


def as_number(text: str) -> float | None:
    """Return the bare number in `text`, or None if it is something else."""
    try:
        return float(text)
    except ValueError:
        return None


def number_or_text(text: str) -> float | str:
    return text if as_number(text) is None else float(text)


def _quantity(flag: str, text: str, parse: Callable[[str], float]) -> float:
    """Parse a number with its unit. Zero and infinity need none."""
    number = as_number(text)
    if number is not None and (number == 0 or math.isinf(number)):
        return number
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def length(flag: str, text: str) -> float:
    return _quantity(flag, text, parse_length)


def lengths(flag: str, text: str, count: int) -> tuple[float, ...]:
    parts = text.split(",")
    if len(parts) != count:
        example = ",".join(f"{10 * n}um" for n in range(1, count + 1))
        raise InputError(f"{flag} takes {count} lengths, as in {example}, not {text!r}.")
    return tuple(length(flag, part) for part in parts)


def slopes(text: str) -> list[float | None]:
    numbers = [as_number(part) for part in text.split(",")]
    if len(numbers) != 2 or None in numbers:
        raise InputError(f"--tilt takes the slopes along x and y, such as 0.01,0, not {text!r}.")
    return numbers


def corners(flag: str, text: str) -> Any:
    """Parse x1,y1,x2,y2 as two points."""
    ends = lengths(flag, text, 4)
    return ends[:2], ends[2:]


def pixel(flag: str, text: str) -> Any:
    """Parse one length, or one each for x and y."""
    return lengths(flag, text, 2) if "," in text else length(flag, text)


def field(flag: str, text: str, unit: str = "T") -> float:
    """Parse a field with its unit. If the map's `unit` is not tesla, parse a bare number."""
    if unit == "T":
        return _quantity(flag, text, parse_field)
    number = as_number(text)
    if number is None:
        raise InputError(f"{flag}: the map is in {unit}, so give a bare number, not {text!r}.")
    return number


def fields(flag: str, text: str, unit: str) -> float | list[float]:
    """Parse one field, or one for each axis."""
    values = [field(flag, part, unit) for part in text.split(",")]
    return values if len(values) > 1 else values[0]


def current(flag: str, text: str, unit: str) -> float:
    """Parse a current in `unit`, which is A, or A/m for a slab, with any prefix."""
    if as_number(text) == 0:
        return 0.0
    match = re.fullmatch(rf"\s*({NUMBER})\s*([{''.join(_POWERS)}]?){unit}\s*", text)
    if match is None:
        raise InputError(
            f"{flag}: {text!r} is not a current; write a number and a unit, as in 1.5m{unit} or "
            f"-20u{unit}."
        )
    return float(match[1]) * 10.0 ** _POWERS[match[2]]


def sweep(text: str, count: int, unit: str) -> Array:
    """Return the applied field of each of `count` frames, from a file, a range or a list."""
    if is_file(text):
        lines = Path(text).read_text("utf-8-sig", errors="replace").splitlines()
        rows = [fields("--sweep", line, unit) for line in lines if line.strip()[:1] not in "#"]
    elif text.count(":") == 1:
        first, last = (field("--sweep", end, unit) for end in text.split(":"))
        return np.linspace(first, last, count)
    else:
        rows = [field("--sweep", part, unit) for part in text.split(",")]
    if len({np.shape(row) for row in rows}) > 1:
        raise InputError(f"--sweep: each line of {text} must have as many fields as the first.")
    return np.array(rows)


def is_file(text: str | Path) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # A long list of values can exceed the limit on a file's name.
        return False


def crop(text: str) -> Any:
    match = re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", text.replace(" ", ""))
    if match is None:
        raise InputError(f"--crop takes rows and columns, as in 60:980,200:1180, not {text!r}.")
    top, bottom, left, right = (int(end) if end else None for end in match.groups())
    return (top, bottom), (left, right)
