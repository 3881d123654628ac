"""Read the axis and the unit from the name of a column or an array, such as "x_um" or "Bz (mT)"."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from savart.io._units import is_known, metres_per, multiple_in, tesla_per

_BRACKET = re.compile(r"[\s_]*[(\[{]\s*(?:in )?((?:[^()\[\]{}]|[({][^(){}]*[)}])*?)\s*[)\]}]", re.I)
_NESTED = re.compile(r"([^(]+?)\s*\((.*)\)", re.DOTALL)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_EXPONENT = r"\b10\s*(?:\^|\*\*|[⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹])|(?<![^\W_x])1[eE][+-]?\d"
_SUFFIXED = re.compile(
    rf"(.+?)(?:\s+in\s+|\s*[/_,\s]\s*)((?:(?<=[/\s])(?:{_EXPONENT})\S*\s*)?[^\W\d_]+)", re.I
)
_ENDS_IN_NUMBER = re.compile(r"(?:^|[\W_])[+-]?\d+(?:[.p]\d+)?$")
# Brackets may also hold a condition such as "4.2 K" or "I = 5 mA", or the scan's direction.
_NO_UNIT = re.compile(r".*=.*|[+-]?\d[\d.,]*\s*[^\W\d_]+|[bf]wd|(?:back|for)ward|[XYZ]\d*")
_AXIS = re.compile(
    r"(?:pos|position|stage|scan|scanner|piezo|motor|coord|coordinate|grid|c(?:pl|ln)\d+)?([xyz])"
    r"(?:\1|s|pos|positions?|coords?|coordinates?|axis|vec|vector|grid|vals?|values?|[座坐][標标])?"
    r"(?:set|setpoints?)?"
)
_OTHER_NAMES = dict.fromkeys(("col", "column", "easting", "longitude"), "x")
_OTHER_NAMES |= dict.fromkeys(("row", "northing", "latitude"), "y")
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])")  # It parts camelCase too.
_NEARLY_A_FIELD = re.compile(r"[^ -~]+T|\?+T|[mnuµμk]?[TG]\s*[x×*]\s*1[0eE].*")
# Beside one of these words, x or y names a component of a signal and not a position.
_COMPONENTS = {"b", "h", "m", "j", "field", "hall", "lockin", "lock", "li", "lia", "signal"}


class Label(NamedTuple):
    """A name without its unit, and that unit."""

    name: str
    unit: str | None

    @property
    def key(self) -> str:
        """The name in lower case, without spaces and punctuation."""
        return re.sub(r"[\W_]", "", self.name.casefold())

    @property
    def axis(self) -> str | None:
        """The axis, "x", "y" or "z", if this names a coordinate."""
        match = _AXIS.fullmatch(self.key)
        return match[1] if match else _OTHER_NAMES.get(self.key)

    @property
    def ambiguity(self) -> str | None:
        """The reason why the unit of these values is unclear, or None if it is clear."""
        multiple = multiple_in(self.unit) if tesla_per(self.unit) else None
        if multiple is not None and (multiple <= 0 or abs(math.log10(multiple)) % 1 > 1e-9):
            return f"{self.unit!r} after {self.name!r} may be an applied field, and not the unit"
        if tesla_per(self.unit) and re.search(_EXPONENT, self.name):
            return f"the factor in {self.name!r} may multiply the values or their unit"
        if self.unit and not is_known(self.unit) and _NEARLY_A_FIELD.fullmatch(self.unit):
            return f"{self.unit!r} is like a unit of field, but garbled or with a factor after it"
        return None


def parse_label(text: str) -> Label:
    """Split a name from its unit, which is in brackets or is a last word such as um or mT."""
    text = text.translate(_WIDE_BRACKETS).strip().strip("\"'").strip()
    text = text.partition("@")[0].strip() or text  # COMSOL lists its parameters after an @.
    brackets = list(_BRACKET.finditer(text))
    known = sorted((b for b in brackets if is_known(b[1])), key=lambda b: bool(multiple_in(b[1])))
    others = [b for b in brackets if not _NO_UNIT.fullmatch(b[1])]
    is_last = bool(others) and not _BRACKET.sub("", text[others[-1].end() :])
    if match := next(iter(known), others[-1] if is_last else None):
        return Label(text[: match.start()] + text[match.end() :], match[1] or None)
    if len(brackets) == 1 and re.fullmatch(r"[XYZ]\d*", brackets[0][1]):
        # Origin marks the role of a column, as in "A(X)" and "B(Y)".
        name = text[: brackets[0].start()]
        is_unnamed = re.fullmatch("[A-W]?", name) and brackets[0][1][0] != "Z"
        return Label(brackets[0][1][0], None) if is_unnamed else parse_label(name)
    match = _NESTED.fullmatch(text)
    if match and len(brackets) == 1 and match[2].count("(") == match[2].count(")") > 0:
        return Label(match[1], match[2])
    match = _SUFFIXED.fullmatch(text)
    # "Bz_t" and "b_g" are more likely subscripts than tesla and gauss, and "Bz 50 mT" a condition.
    is_unit = match and match[2] not in ("t", "g") and not _ENDS_IN_NUMBER.search(match[1])
    if match and is_unit and (metres_per(match[2]) or tesla_per(match[2])):
        return Label(match[1], match[2])
    return Label(text, None)


def axes_of(names: Sequence[str]) -> list[str | None]:
    """Return the axis that each name stands for, or None.

    Names such as "mirror_x_set", which only mention an axis, count if the plain names lack x or y.
    """
    labels = [parse_label(name) for name in names]
    plain = [label.axis for label in labels]
    loose = [axis or mentioned_axis(label) for axis, label in zip(plain, labels, strict=True)]
    is_needed = not {"x", "y"} <= {*plain} and loose.count("x") == loose.count("y") == 1
    return loose if is_needed else plain


def mentioned_axis(label: Label) -> str | None:
    """Return "x" or "y" if that is a word in the name, and the name may be that of a position."""
    words = {word.casefold() for word in _WORD.findall(label.name)}
    is_place = not (words & _COMPONENTS or tesla_per(label.unit) or re.search("[:=]", label.name))
    found = words & {"x", "y"}
    return found.pop() if is_place and len(found) == 1 else None


def names_x_and_y(names: list[str]) -> bool:
    """Whether these names include both coordinates."""
    return {"x", "y"} <= {*axes_of(names)}
