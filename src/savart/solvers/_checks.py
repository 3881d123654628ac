"""Checks on the settings of solvers and rules."""

from numbers import Integral, Real

import numpy as np

from savart._errors import InputError


def check_positive(name: str, value: object, *, zero: bool = False) -> None:
    """Refuse anything but a finite number above zero, or from zero up if `zero`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < np.inf or (zero and number == 0)):
        least = "of zero or more" if zero else "above zero"
        raise InputError(f"{name} must be a finite number {least}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
