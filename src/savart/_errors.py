"""The error and the warning that savart raises on purpose."""

import warnings
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure."""


class SavartWarning(UserWarning):
    """A result exists, but there is a reason to doubt it."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose one of {', '.join(choices)}.")


def warn_of(doubts: Iterable[str], depth: int = 1) -> None:
    """Raise each doubt at the user's line, which lies `depth` calls above the caller."""
    for doubt in doubts:
        warnings.warn(doubt, SavartWarning, stacklevel=2 + depth)
