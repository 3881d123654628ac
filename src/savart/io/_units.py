"""Lengths and magnetic fields with their units."""

import math
import re
import unicodedata
from functools import cache
from typing import Any

from savart._errors import InputError

# Pint's full registry would read "cts" as centitesla, and does not convert gauss to tesla. Units
# are compared in lower case, because files spell them in any case and no map is in megatesla.
_DEFINITIONS = (
    "pico- = 1e-12 = p-",
    "nano- = 1e-9 = n- = н-",
    "micro- = 1e-6 = u- = μ- = mikro- = мк-",
    "milli- = 1e-3 = m- = м-",
    "kilo- = 1e3 = k- = к-",
    "meter = [length] = m = metre = м",
    "centimeter = 1e-2 * meter = cm = centimetre = см",
    "micron = 1e-6 * meter",
    "angstrom = 1e-10 * meter = å = ångström",
    "inch = 0.0254 * meter = _ = inches",
    "tesla = [field] = t = тл",
    "gauss = 1e-4 * tesla = g = gs = гс",
    "oersted = 1e-4 * tesla = oe = э",
)
_FREQUENCIES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"\s*({NUMBER})?\s*\*?\s*((?:[^\W\d_]+ )?[^\W\d_]+)\s*")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")
# A power of ten: 10^-4, 10**-4, 10^{-4}, or 10-4 where the superscript was lost.
_POWER = re.compile(
    r"^\s*(?:([\d.]+)\s*[×x*·]|[×x*·])?\s*10(?:\s*(?:\^|\*\*)\s*[{(]?([+-]?\d+)[})]?|(-\d+))"
)
_MICRO = re.compile(r"\\(?:mu|micro|g\(m\))\s*")  # How LaTeX and Origin write µ.


def parse_length(text: str) -> float:
    """Convert a length with its unit to metres.

    Parameters
    ----------
    text : str
        A number and a unit, such as ``"5.15um"`` or ``"420 nm"``.

    Raises
    ------
    InputError
        If the number or the unit is missing, or the unit is not a length.

    Examples
    --------
    >>> from savart.io import parse_length
    >>> parse_length("5.15um"), parse_length("420 nm")
    (5.15e-06, 4.2e-07)
    """
    return _parse(text, "meter", "length", "5.15um, 420nm or 0.1mm")


def parse_field(text: str) -> float:
    """Convert a magnetic field with its unit to tesla. 1 Oe counts as 1 G, which is 10⁻⁴ T.

    Parameters
    ----------
    text : str
        A number and a unit, such as ``"21.25mT"`` or ``"50 G"``.

    Raises
    ------
    InputError
        If the number or the unit is missing, or the unit is not a magnetic field.

    Examples
    --------
    >>> from savart.io import parse_field
    >>> parse_field("21.25mT"), parse_field("50 Oe")
    (0.02125, 0.005)
    """
    return _parse(text, "tesla", "magnetic field", "21.25mT, 10uT, 50G or 50Oe")


def metres_per(unit: str | None) -> float | None:
    """Return the metres in a unit such as "um" or "2.5 nm", or None if it is not a length."""
    return _size(unit, "meter")


def tesla_per(unit: str | None) -> float | None:
    """Return the tesla in a unit such as "mT" or "10uT", or None if it is not a field."""
    return _size(unit, "tesla")


def hertz_per(unit: str | None) -> float | None:
    """Return the hertz in a unit such as "MHz" or "10 kHz", or None if it is not a frequency."""
    match = _quantity(unit)
    if match is None or match[2] == "mHz":  # Millihertz must not be read as megahertz.
        return None
    factor = _FREQUENCIES.get(match[2].casefold())
    return factor and factor * float(match[1] or 1)


def is_known(unit: str | None) -> bool:
    """Whether a unit is that of a length, a field or a frequency."""
    return bool(metres_per(unit) or tesla_per(unit) or hertz_per(unit))


def multiple_in(unit: str | None) -> float | None:
    """Return the number before a unit, as in "10 uT", or None."""
    match = _quantity(unit)
    return float(match[1]) if match and match[1] else None


def _quantity(text: object) -> re.Match[str] | None:
    """Match a unit and the number before it. Group 1 is the number and group 2 the unit."""
    if not isinstance(text, str):
        return None
    text = re.sub("(?<=10)(?=[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺])", "^", text).translate(_SUPERSCRIPTS)
    text = _MICRO.sub("u", text.replace("$", ""))
    text = _POWER.sub(lambda m: f"{m[1] or 1}e{m[2] or m[3]}", text)
    return _QUANTITY.fullmatch(re.sub(r"^\s*[×x*]\s*(?=\d)|[{}·]", "", text))


def _parse(text: str, base: str, kind: str, examples: str) -> float:
    match = _quantity(str(text))
    size = _size(str(text), base) if match and match[1] else None
    if size is None:
        raise InputError(f"{text!r} is not a {kind}; write a number and a unit, as in {examples}.")
    return size


def _size(text: str | None, base: str) -> float | None:
    match = _quantity(text)
    if match is None:
        return None
    factor = _factor(unicodedata.normalize("NFKC", match[2]).casefold().replace(" ", ""), base)
    if factor is None:
        return None
    size = float(f"{float(match[1] or 1) * factor:.15g}")  # Rounding makes 5um equal 5e-6.
    return size if math.isfinite(size) else None


@cache
def _factor(name: str, base: str) -> float | None:
    """Return the size of the unit `name` in the unit `base`, which is "meter" or "tesla"."""
    # Pint would take "ms" and "pts" for the plurals of metre and picotesla.
    if name.endswith("s") and len(name) <= 3 and not name.endswith("gs"):
        return None
    registry = _registry()
    if not registry.parse_unit_name(name):
        return None
    quantity = registry.Quantity(1.0, name)
    return float(quantity.m_as(base)) if quantity.is_compatible_with(base) else None


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(list(_DEFINITIONS))
    return registry
