"""Dataclass fields that check their own values, for the settings of solvers and rules."""

from dataclasses import MISSING, field, fields
from functools import partial
from typing import Any

from savart._checks import check_count, check_positive


def positive(default: Any = MISSING, *, zero: bool = False) -> Any:
    """A field for a finite number above zero, or from zero up if `zero`."""
    return field(default=default, metadata={"check": partial(check_positive, zero=zero)})


def whole(default: Any = MISSING, *, least: int = 1) -> Any:
    """A field for a whole number of at least `least`."""
    return field(default=default, metadata={"check": partial(check_count, least=least)})


class Checked:
    """A base for dataclasses with such fields. A field whose default is None may be left so."""

    def __post_init__(self: Any) -> None:
        for setting in fields(self):
            value = getattr(self, setting.name)
            if "check" in setting.metadata and not (value is None and setting.default is None):
                setting.metadata["check"](setting.name, value)
