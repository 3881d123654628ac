"""A reconstruction's parts as JSON and named arrays, so that nothing needs pickling."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from savart import solvers
from savart._types import Array
from savart.io.results._schema import RECORDS, SETUP, Unsaved

_NAMES = {record.kind: name for name, record in RECORDS.items()}


class _HoldsCodeError(Exception):
    pass


def encode_fields(
    owner: Any, names: str, arrays: dict[str, Array], prefix: str = ""
) -> dict[str, Any]:
    """The named attributes as JSON values. Arrays go into `arrays`, under dotted names."""
    return {name: _encode(getattr(owner, name), arrays, prefix + name) for name in names.split()}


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
        if kind not in _NAMES:
            raise _HoldsCodeError(name)
        fields = encode_fields(value, RECORDS[_NAMES[kind]].fields, arrays, f"{name}.")
        return {"class": _NAMES[kind], "fields": fields}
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
            return RECORDS[value["class"]].kind(**decode_fields(value["fields"], arrays))
    return value


def differing_settings(first: object, second: object) -> list[str]:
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

    return list(filter(differs, SETUP.split()))
