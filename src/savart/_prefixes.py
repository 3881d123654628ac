"""Numbers for people to read, with the prefix that suits them."""

import math
from collections.abc import Iterable

_PREFIXES = dict(zip(range(-15, 10, 3), ["f", "p", "n", "µ", "m", "", "k", "M", "G"], strict=True))
_CUSTOMARY = {unit: (1.0, unit) for unit in ("m", "T", "A", "A/m")} | {"A/m²": (1e4, "A/cm²")}


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The multiple of `unit` that suits `size`: its value and its name. Users' units stay."""
    if unit not in _CUSTOMARY or not 0 < abs(size) < math.inf:
        return 1.0, unit
    base, name = _CUSTOMARY[unit]
    power = min(max(3 * math.floor(math.log10(abs(size) / base) / 3 + 1e-9), -15), 9)
    return base * 10.0**power, _PREFIXES[power] + name


def spelt(value: float, unit: str, digits: int = 3, error: float | None = None) -> str:
    """Such as "23.3 ± 0.07 mA"."""
    value = _rounded(value, digits)  # Rounding may carry it to the next prefix.
    scale, name = prefixed(max(abs(value), error or 0), unit)
    bar = "" if error is None else f" ± {_rounded(error, 2) / scale:.3g}"
    return f"{value / scale:.{max(digits, 3)}g}{bar} {name}"


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def spelt_direction(vector: Iterable[float]) -> str:
    """Such as "(0.707, 0, -0.707)"."""
    return "(" + ", ".join(f"{round(one, 3) + 0:g}" for one in vector) + ")"
