"""What the name of a column or an array says: "Bz (mT)", "x_um", "Y position [m]"."""

import re
from typing import NamedTuple

from savart.io._units import metres_per, tesla_per

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]\s*(?:in )?(.*?)\s*[)\]}]", re.IGNORECASE)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[/_,\s]\s*)([^\W\d_]+)", re.IGNORECASE)
_AXIS = re.compile(
    r"(?:pos|position|stage|scan|scanner|coord|coordinate|grid)?([xyz])"
    r"(?:\1|s|pos|positions?|coords?|coordinates?|axis|vec|vector|grid|vals?|values?)?"
)
_OTHER_NAMES = dict.fromkeys(("col", "column", "easting", "longitude"), "x") | dict.fromkeys(
    ("row", "northing", "latitude"), "y"
)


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


def parse_label(text: str) -> Label:
    """Split off a unit: anything in brackets, or a last word that is a length or a field."""
    text = text.translate(_WIDE_BRACKETS).strip().strip("\"'").strip()
    if match := _BRACKETED.fullmatch(text):
        return Label(match[1], match[2] or None)
    match = _SUFFIXED.fullmatch(text)
    # "Bz_t" and "b_g" are more likely subscripts than tesla and gauss.
    if match and match[2] not in ("t", "g") and (metres_per(match[2]) or tesla_per(match[2])):
        return Label(match[1], match[2])
    return Label(text, None)
