"""The error and the warnings that savart raises on purpose."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the cure.

    Examples
    --------
    >>> import savart
    >>> try:
    ...     savart.reconstruct([[0.0, 1.0]], pixel=1e-6, height=3e-6)
    ... except savart.InputError as error:
    ...     print(error)
    field has shape (1, 2); it needs at least 4 pixels each way.
    """


class CodedWarning(str):
    """A reason to doubt a result. It is a string of plain words, with two attributes for programs.

    Parameters
    ----------
    code
        Names the kind of fault. The troubleshooting page has a row for each code.
    text
        The words. They may change from one release to the next, and the code does not.
    cure
        The arguments of `savart.reconstruct` to change. It is empty if none is known to help.

    Examples
    --------
    >>> import savart
    >>> warning = savart.CodedWarning("height", "The height seems wrong.", {"height": 3.1e-6})
    >>> print(warning)
    The height seems wrong.
    >>> warning.code, warning.cure
    ('height', {'height': 3.1e-06})
    """

    code: str
    cure: dict[str, Any]

    def __new__(cls, code: str, text: str, cure: Mapping[str, Any] | None = None) -> "CodedWarning":
        warning = super().__new__(cls, text)
        warning.code = code
        warning.cure = dict(cure or {})
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return CodedWarning, (self.code, str(self), self.cure)


class SavartWarning(UserWarning):
    """A result exists, but there is a reason to doubt it.

    Its `code` and `cure` are those of the `CodedWarning` that was raised.

    Examples
    --------
    >>> import warnings
    >>> import savart
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     solution = savart.solve([[1.0], [1.0], [1.0]], [1.0, -1.0, 0.0], lam="gcv")
    >>> caught[0].message.code
    'lam_at_upper_end'
    """

    @property
    def code(self) -> str | None:
        return getattr(self.args[0], "code", None) if self.args else None

    @property
    def cure(self) -> dict[str, Any]:
        return getattr(self.args[0], "cure", {}) if self.args else {}


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}; choose one of {', '.join(choices)}.")


def warn_of(found: Iterable[str], depth: int = 1) -> None:
    """Raise each warning at the user's line, which lies `depth` calls above the caller."""
    for warning in found:
        warnings.warn(SavartWarning(warning), stacklevel=2 + depth)
