"""What the caller asked of a file, and the questions that a reader may have to ask back."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

from savart._errors import InputError, check_choice
from savart.io._labels import parse_label

MAX_PIXELS = 8192**2


def option(keyword: str, value: object = None) -> str:
    """Name an option both ways, for Python and for the command line."""
    flag = "--field-unit" if keyword == "unit" else "--" + keyword.replace("_", "-")
    return f"{keyword}= ({flag})" if value is None else f"{keyword}={value!r} ({flag} {value})"


def quoted(names: Sequence[str]) -> str:
    """Quote names for a message."""
    shown = ", ".join(repr(name) for name in names[:40])
    return shown if len(names) <= 40 else f"{shown} and {len(names) - 40} more"


def need(module: str, what: str, doing: str = "Reading") -> Any:
    """Import a library from the `formats` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{doing} {what} needs {module}, from savart's `formats` extra: run "
            'pip install ".[formats]" in your clone of savart.'
        ) from error


@dataclass(frozen=True)
class Request:
    """The options of `read_map` that readers need."""

    path: Path
    channel: str | int | None = None
    frame_axis: int | None = None
    layout: str | None = None
    columns: Sequence[str | int] | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    empty_rows: str | None = None
    max_pixels: int = MAX_PIXELS

    def __post_init__(self) -> None:
        for name, choices in (
            ("layout", ("matrix", "bordered", "columns", "points")),
            ("decimal", (".", ",")),
            ("empty_rows", ("skip", "missing")),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name, least in (("skip_rows", 0), ("max_pixels", 1)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise InputError(f"{option(name)} must be a whole number from {least} up.")
        if self.frame_axis not in (None, 0, 1, 2, -1):
            raise InputError(f"{option('frame_axis')} must be 0, 1 or 2.")
        if self.columns is not None and (
            isinstance(self.columns, str) or len(self.columns) not in (3, 4)
        ):
            raise InputError(
                f"{option('columns')} takes the columns of x, y and the value, or of x, y, z and "
                "the value, by name or counted from 0, as in (0, 1, 3)."
            )

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuse a map over the limit; readers call this before they load it."""
        if prod(int(n) for n in shape) > self.max_pixels:
            raise InputError(
                f"It holds {' × '.join(map(str, shape))} values, over the limit of "
                f"{self.max_pixels}. If memory allows, raise {option('max_pixels')}."
            )

    def pick_channel(self, names: Sequence[str], what: str) -> int:
        """The index of the channel that was asked for, or of the only one."""
        if self.channel is not None:
            return find_name(self.channel, names, what, "channel")
        if len(names) > 1:
            raise InputError(
                f"It holds several {what}s: {quoted(names)}. Choose one with {option('channel')}."
            )
        return 0


def find_name(wanted: str | int, names: Sequence[str], what: str, keyword: str) -> int:
    """Match exactly, or without case, group and unit, or by position; never among several."""
    text = str(wanted).strip()
    for spelling in (
        lambda name: name,
        lambda name: name.casefold().replace(".", "/").strip("/"),
        lambda name: parse_label(name).name.casefold(),
        lambda name: name.rsplit("/", 1)[-1].casefold() if "/" not in text else None,
    ):
        target = spelling(text)
        found = [i for i, name in enumerate(names) if target and spelling(name) == target]
        if len(found) == 1 and isinstance(wanted, str):
            return found[0]
    if text.isdecimal() and int(text) < len(names):
        return int(text)
    raise InputError(
        f"No single {what} is called {wanted!r}. For {option(keyword)} choose from "
        f"{quoted(names)}, by name or counted from 0."
    )
