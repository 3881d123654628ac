"""A reconstruction's parts as JSON and named arrays, so that nothing needs pickling."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from typing import Any, NoReturn

import numpy as np

from savart import solvers
from savart._errors import InputError
from savart._types import Array
from savart.imaging._noise import NoiseSpectrum
from savart.imaging._setup import Setup
from savart.operators import Response


@dataclass(frozen=True)
class Unsaved(solvers.Rule):
    """Stands for a rule or solver that held the user's own code."""

    name: str
    description: str

    def choose(self, family: Any) -> NoReturn:
        self.solve(family, self)

    def solve(self, problem: Any, lam: Any) -> NoReturn:
        raise InputError(
            f"{self.name} was saved by name only, as it holds code. To solve with it again, pass "
            "the object itself to reconstruct."
        )


class _HoldsCodeError(Exception):
    pass


@cache
def _classes() -> dict[str, type]:
    """All that a file can have built."""
    offered = [getattr(solvers, name) for name in solvers.__all__]
    kinds = [Setup, Response, NoiseSpectrum, Unsaved, *offered]
    return {kind.__name__: kind for kind in kinds if isinstance(kind, type) and is_dataclass(kind)}


def encode_fields(owner: Any, arrays: dict[str, Array], prefix: str = "") -> dict[str, Any]:
    """The fields of a dataclass as JSON values. Arrays go into `arrays`, under dotted names."""
    names = [field.name for field in fields(owner) if field.init]
    return {name: _encode(getattr(owner, name), arrays, prefix + name) for name in names}


def _encode(value: Any, arrays: dict[str, Array], name: str) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, solvers.Status):
        return {"status": value.value}
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_encode(item, arrays, f"{name}.{index}") for index, item in enumerate(value)]
    kind = type(value)
    try:
        if _classes().get(kind.__name__) is not kind:
            raise _HoldsCodeError(name)
        return {"class": kind.__name__, "fields": encode_fields(value, arrays, f"{name}.")}
    except _HoldsCodeError:
        if not isinstance(value, solvers.Rule | solvers.Solver):
            raise
        return _encode(Unsaved(f"{kind.__module__}.{kind.__qualname__}", repr(value)), arrays, name)


def decode_fields(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The inverse of `encode_fields`."""
    return {name: _decode(value, arrays) for name, value in record.items()}


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    match value:
        case list():
            return tuple(_decode(item, arrays) for item in value)
        case {"array": name}:
            return arrays[name]
        case {"float": text}:
            return float(text)
        case {"status": text}:
            return solvers.Status(text)
        case dict():
            return _classes()[value["class"]](**decode_fields(value["fields"], arrays))
    return value


def differing_settings(first: Setup, second: Setup) -> list[str]:
    """The names of the settings that would be recorded differently."""

    def differs(name: str) -> bool:
        ours: dict[str, Array] = {}
        theirs: dict[str, Array] = {}
        if _encode(getattr(first, name), ours, name) != _encode(
            getattr(second, name), theirs, name
        ):
            return True
        # Each new Setup normalises its axes again, which can move the last digit.
        return not all(
            np.array_equal(values, theirs[key], equal_nan=values.dtype != bool)
            or (values.shape == theirs[key].shape and np.allclose(values, theirs[key], 1e-14, 0))
            for key, values in ours.items()
        )

    return [field.name for field in fields(first) if differs(field.name)]
