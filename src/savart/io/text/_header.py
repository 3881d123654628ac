"""Read the lines above a table: the names of its columns, and settings such as "Unit: mT"."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from savart.io._labels import Label, names_x_and_y, parse_label
from savart.io._metadata import LENGTH_UNIT_KEYS, UNIT_KEYS, StatedLength, apply_lengths, unit_keys
from savart.io._reader import GridAxis, StoredMap
from savart.io._units import NUMBER, is_known, metres_per, multiple_in, tesla_per
from savart.io.text._cells import split

_COMMENT_MARK = re.compile(r"^\s*(?:[#%!]+|//)\s*")
_INTRODUCTION = re.compile(r"^(?:columns?|fields?|variables)\s*[:=]\s*", re.I)
_ONE_NAME = re.compile(r"\W*col(?:umn)?\s*(\d+)\s*[:=]\s*(.+)", re.I)
_WORD_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]]|\s+/\s+\S+|\s+in\s+\S+)?")
_PHRASE_WITH_UNIT = re.compile(r"\S.*?(?:[)\]]|$)")

_SETTING = re.compile(r"(.+?)\s*[:=：\t;,]+\s*(.*)")
_NEXT_SETTING = re.compile(r"[,;\t]\s*(?=[^\W\d_][^:=,;\t]*[:=])|\s+(?=[^\W\d_]\w*\s*=)")
_SECTION = re.compile(r"\[([\w ]+)\]")
_SCAN_SECTIONS = re.compile(
    "scan|data|image|map|head|gen|meta|param|sett|sensor|grid|meas|info|calib", re.I
)
_WORD_AND_NUMBER = re.compile(r"([A-Za-z_]+) +([-+.\deE]*\d)")
_FIRST_NAME = re.compile(r"[^:=]*[:=]")
_SIZES = re.compile(rf"({NUMBER})\s*([^\W\d_x]*)(?:\s*[x×]\s*({NUMBER}))?\s*([^\W\d_]*)")
_FIELD_NAMES = ("b", "bz", "field", "magneticfield", "fieldmap", "bzmap", "values")
_FACTORS = ("scalefactor", "scalingfactor", "multiplier")
_NO_DATA_KEYS = ("nodata", "nodatavalue", "fillvalue", "missingvalue", "missing")
_SHAPE_KEYS = [("ypixels", "xpixels"), ("ny", "nx"), ("yres", "xres"), ("rows", "columns")]
_SHAPE_KEYS += [("rows", "cols"), ("ypoints", "xpoints"), ("pixelsy", "pixelsx")]
# Gwyddion translates its header, but keeps the order of the lines.
_GWYDDION_WIDTH = re.compile("width|largeur|breite|šířka|larg[hu]|anch|ширина|幅|너비|폭")
_GWYDDION_LATERAL = re.compile("lat[eé]r|латерал")


def _uncommented(line: str) -> str:
    return _COMMENT_MARK.sub("", line)


def _header_splits(line: str, delimiter: str) -> list[list[str]]:
    """Return every way to split a header, since it need not use the numbers' delimiter."""
    line = _INTRODUCTION.sub("", _uncommented(line))
    ways = [split(line, mark) for mark in dict.fromkeys(delimiter + "\t;,") if mark != " "]
    ways += [re.split(r"\s{2,}", line.strip()), _PHRASE_WITH_UNIT.findall(line.strip())]
    ways.append(split(line, " ") if '"' in line else _WORD_WITH_UNIT.findall(line))
    return [[name.strip() for name in names] for names in ways]


def is_header(line: str, delimiter: str) -> bool:
    """Whether a line names x and y."""
    lower = line.lower()
    likely = ("x" in lower and "y" in lower) or "row" in lower  # Most lines fail this quick test.
    return likely and any(map(names_x_and_y, _header_splits(line, delimiter)))


def column_names(above: list[str], delimiter: str, used: range) -> list[str] | None:
    """Return the names of the `used` columns, with their units if a row below gives them."""

    def fitting(line: str) -> Iterator[list[str]]:
        """Yield the ways to split a line into one name for each column."""
        # There may be more names than columns. Origin puts one over an empty first column, and
        # LabVIEW adds "Comment" at the end.
        for names in _header_splits(line, delimiter):
            for start in dict.fromkeys((used.start, 0)):
                own, rest = names[start : start + len(used)], names[start + len(used) :]
                if len(own) == len(used) and {*map(str.casefold, rest)} <= {"", "comment"}:
                    yield own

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
    # No line names x and y. The last line may name the columns, but it may also be a title with
    # the right number of words, so it needs a further sign.
    for names in fitting(above[-1]) if above else ():
        delimited = delimiter != " " and above[-1].count(delimiter) >= len(used) - 1
        paired = len(names) > 2 and len(names[0]) == len(names[1])  # "i j B", "pos1 pos2 B"
        if all(names[1:]) and (delimited or paired or parse_label(names[-1]).unit):
            return names
    return None


class HeaderSettings:
    """The settings in lines such as "Unit: mT" and "Pixel size: 2 um"."""

    def __init__(self, above: Sequence[str], decimal: str) -> None:
        self._pairs: list[tuple[Label, str]] = []
        self._titles: list[Label] = []
        is_about_scan = True
        for line in above:
            text = _uncommented(line).strip(' \t,;"')
            if section := _SECTION.fullmatch(text):
                is_about_scan = bool(_SCAN_SECTIONS.search(section[1]))
            if not is_about_scan:  # The unit under [Magnet] is not that of the map.
                continue
            pairs = list(_pairs_in(text))
            self._pairs += [(label, value.replace(decimal, ".")) for label, value in pairs]
            if not pairs:
                self._titles.append(parse_label(text))
        self._stated = {label.key: (label, value) for label, value in self._pairs}
        self._is_all_settings = len(self._pairs) == len(above)

    def shape(self) -> tuple[int, int] | None:
        """Return the numbers of rows and columns, if they are stated."""
        for keys in _SHAPE_KEYS:
            rows, columns = (self._text([key]) or "" for key in keys)
            if rows.isdecimal() and columns.isdecimal():
                return int(rows), int(columns)
        return None

    def order(self) -> str:
        """Return "F" if the values are stated to run along y first, and otherwise "C"."""
        stated = " ".join(value for _, value in self._pairs).casefold()
        return "F" if re.search(r"column.major|\by (?:is )?fast", stated) else "C"

    def apply(self, stored: StoredMap) -> None:
        """Fill in what the table itself does not say."""
        if not stored.unit:
            self._apply_unit(stored)
        if (factor := self._length(_FACTORS)) and factor.sizes != (1,) and tesla_per(stored.unit):
            stored.unit_ambiguity = f"the header's {factor.name!r} may have been applied, or not"
        if mark := self._length(_NO_DATA_KEYS):
            stored.values = np.where(stored.values == mark.sizes[0], np.nan, stored.values)
        if self._text(("yllcorner", "yllcenter")):  # An ESRI grid has the top row first.
            stored.y = replace(stored.y, descending=True)
        stored.fill_units(self._length_unit("x"), self._length_unit("y"), self._length_unit())
        if not self._apply_gwyddion(stored):
            apply_lengths(stored, self._length)
        if stored.points is None and not stored.x.step and min(stored.values.shape) > 1:
            self._apply_extent(stored)

    def _text(self, keys: Sequence[str]) -> str | None:
        values = (self._stated[key][1] for key in keys if key in self._stated)
        return next(filter(None, values), None)

    def _length_unit(self, axis: str = "") -> str | None:
        # A plain "Units: um" is about the coordinates.
        keys = [*(axis + key for key in UNIT_KEYS if axis), *LENGTH_UNIT_KEYS, *UNIT_KEYS]
        return next((unit for key in keys if metres_per(unit := self._text([key]))), None)

    def _length(self, keys: Sequence[str]) -> StatedLength | None:
        """Return the number or pair of numbers under the first of these keys, with its unit."""
        for label, value in (self._stated[key] for key in keys if key in self._stated):
            if match := _SIZES.fullmatch(_as_sizes(value)):
                first, its_unit, second, unit = match.groups()
                if its_unit and unit and its_unit != unit:
                    return None
                unit = unit or its_unit or label.unit or self._length_unit(label.key.strip("d")[:1])
                sizes = (float(first), float(second)) if second else (float(first),)
                return StatedLength(label.name, sizes, unit)
        return None

    def _apply_unit(self, stored: StoredMap) -> None:
        keys = unit_keys(self._length)
        keys += [of + key for of in ("", "z", "b", "bz") for key in UNIT_KEYS]
        units = [unit for key in keys if (unit := self._text([key])) and not metres_per(unit)]
        titles = [t for t in self._titles if t.key in _FIELD_NAMES and t.unit and not t.ambiguity]
        # "Field (10 mT)" is taken for the applied field if anything else gives the unit.
        units += [title.unit for title in titles if title.unit and not multiple_in(title.unit)]
        stored.unit = next(iter(units), titles[0].unit if titles else None)
        if len({size for unit in units if (size := tesla_per(unit))}) > 1:
            stored.unit_ambiguity = f"the header names {' and '.join(dict.fromkeys(units))}"

    def _apply_gwyddion(self, stored: StoredMap) -> bool:
        """Apply the header of Gwyddion's text export, and return whether it is one."""
        keys = [label.key for label, _ in self._pairs]
        values = [value.replace(",", ".") for _, value in self._pairs]
        is_whole = self._is_all_settings and len(keys) == 4 and _GWYDDION_WIDTH.match(keys[1])
        if is_whole or keys[-3:] == ["width", "height", "valueunits"]:
            width, height = map(metres_per, values[-3:-1])
            if stored.x.step or stored.points or not (width and height):
                return False
            dx = width / stored.values.shape[1]
            dy = height / stored.values.shape[0]
            stored.x, stored.y = (GridAxis(step, step / 2, "m") for step in (dx, dy))
        elif self._is_all_settings and len(keys) == 3 and _GWYDDION_LATERAL.search(keys[1]):
            stored.fill_units(values[1], values[1], None)
            if stored.points:
                y = stored.points[1].values
                stored.points[1] = stored.points[1]._replace(values=y.min() + y.max() - y)
        else:
            return False
        stored.y = replace(stored.y, descending=True)
        stored.picture = True
        stored.unit = values[-1] or None
        stored.notes.append("Gwyddion's text export, which counts y downwards.")
        return True

    def _apply_extent(self, stored: StoredMap) -> None:
        """Derive the pixel size from the size of the whole scan."""
        axes = []
        for axis, count in zip("yx", stored.values.shape, strict=True):
            if outer := self._length([f"{axis}length"]):
                step = outer.sizes[0] / count
                start = self._length([f"{axis}offset"])
                axes.append(GridAxis(step, (start.sizes[0] if start else 0) + step / 2, outer.unit))
            # Qudi gives the distance from the first point to the last, in metres.
            elif span := self._length([f"{axis}imagerange"]):
                low = self._length([f"{axis}imagemin"])
                step = span.sizes[0] / (count - 1)
                axes.append(GridAxis(step, low.sizes[0] if low else 0, span.unit or "m"))
        if len(axes) == 2:
            stored.y, stored.x = axes
            stored.notes.append("The pixel size follows from the scan's size in the header.")


def _as_sizes(value: str) -> str:
    """Rewrite a pair such as "2 um, 3 um" as "2 um x 3 um". A decimal comma is left alone."""
    value = re.sub(r"[,;\t]\s*(?=[^\W\d_]+$)", " ", re.sub(r"\s*\([xy]\)|(?<=\d)[x×]$", "", value))
    return re.sub(r"(?:[;\t]|,\s|(?<=\D),)\s*", " x ", value)


def _pairs_in(text: str) -> Iterator[tuple[Label, str]]:
    """Yield each name and value on a line."""
    head = _FIRST_NAME.match(text)
    first, *others = _NEXT_SETTING.split(text[head.end() :]) if head else [text]
    for part in [head[0] + first if head else first, *others]:
        match = _SETTING.fullmatch(part.strip()) or _WORD_AND_NUMBER.fullmatch(part.strip())
        if match and match[1].count("(") == match[1].count(")"):
            yield parse_label(match[1]), match[2].strip(' "')
