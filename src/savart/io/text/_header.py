"""What the lines above a table say: the names of columns, units and the pixel size."""

import re
from dataclasses import replace

from savart.io._labels import parse_label
from savart.io._stored import Axis, Stored
from savart.io._units import metres_per, tesla_per
from savart.io.text._cells import split, to_number
from savart.io.text._table import names_x_and_y

_COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//)\s*(?:(?:columns?|fields?)\s*[:=]\s*)?", re.I)
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s+\S+|\s+in\s+\S+)?")
_PHRASE_WITH_UNIT = re.compile(r"\S.*?(?:[)\]]|$)")
_SETTING = re.compile(r"(.+?)\s*[:=\t;,]+\s*(.+)")
_FIELD_NAMES = ("b", "bz", "field", "magneticfield", "fieldmap", "bzmap", "values")
_UNIT_KEYS = ("unit", "units", "valueunit", "valueunits", "fieldunit", "fieldunits")


def spellings(line: str, delimiter: str) -> list[list[str]]:
    """The ways to split a header, which need not use the delimiter of the numbers."""
    line = _COMMENT_MARK.sub("", line)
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
        ways = spellings(line, delimiter)
        return [
            [*names, *[""] * used.stop][start : start + len(used)]
            for names in ways
            for start in dict.fromkeys((used.start, 0))
            if len(names) >= start + len(used)
            and not any(names[:start] + names[start + len(used) :])
        ]

    for index in reversed(range(len(above))):
        for names in filter(names_x_and_y, fitting(above[index])):
            for line in above[index + 1 :]:
                for cells in fitting(line):
                    units = [cell.strip("()[] ") for cell in cells]
                    if any(metres_per(unit) or tesla_per(unit) for unit in units):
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


def apply_settings(stored: Stored, above: list[str], decimal: str) -> None:
    """Fill in what lines such as "Unit: mT" and "Pixel size: 2 um" state and the table does not."""
    settings: dict[str, str] = {}
    for line in above:
        text = _COMMENT_MARK.sub("", line).strip(' \t,;"')
        label = parse_label(text)
        if label.key in _FIELD_NAMES and label.unit:
            settings["unit"] = label.unit
        elif match := _SETTING.fullmatch(text):
            label = parse_label(match[1])
            settings[label.key] = f"{match[2].replace(decimal, '.')} {label.unit or ''}".strip()
    stated = [settings[key] for key in _UNIT_KEYS if key in settings]
    # A plain "Units: um" is about the coordinates.
    lengths = [settings[key] for key in ("unit", "units") if metres_per(settings.get(key))]
    stored.unit = stored.unit or next((unit for unit in stated if unit not in lengths), None)
    length_unit = settings.get("lengthunit") or settings.get("lengthunits")
    length_unit = length_unit or next(iter(lengths), None)
    for key in ("standoff", "sensorheight"):
        if height := metres_per(settings.get(key)):
            stored.height = (height, "m")
    if stored.points is not None:
        stored.points = [c._replace(unit=c.unit or length_unit) for c in stored.points]
    elif stored.x.step:
        stored.x = replace(stored.x, unit=stored.x.unit or length_unit)
        stored.y = replace(stored.y, unit=stored.y.unit or length_unit)
    elif min(stored.values.shape) > 1:
        _apply_pixel(stored, settings)


def _apply_pixel(stored: Stored, settings: dict[str, str]) -> None:
    rows, columns = stored.values.shape
    pixel = metres_per(settings.get("pixelsize")) or metres_per(settings.get("pixel"))
    dx, dy = metres_per(settings.get("dx")) or pixel, metres_per(settings.get("dy")) or pixel
    width, height = metres_per(settings.get("width")), metres_per(settings.get("height"))
    if dx and dy:
        stored.x, stored.y = Axis(dx, unit="m"), Axis(dy, unit="m")
    elif width and height and "valueunits" in settings:
        stored.x = Axis(width / columns, width / columns / 2, "m")
        stored.y = Axis(height / rows, height / rows / 2, "m", descending=True)
        stored.picture = True
        stored.notes.append("Gwyddion's text export, which has the top row first.")
    elif (width := metres_per(settings.get("ximagerange"))) and "yimagerange" in settings:
        # Qudi gives the distance from the first point to the last, in metres.
        x_low, y_low, y_range = (
            to_number(settings.get(key, "0").split()[0]) or 0.0
            for key in ("ximagemin", "yimagemin", "yimagerange")
        )
        stored.x = Axis(width / (columns - 1), x_low, "m")
        stored.y = Axis(y_range / (rows - 1), y_low, "m")
        stored.notes.append("The pixel size follows from the image range in Qudi's header.")
