"""The .npz file of a result: JSON and named arrays, so that nothing needs pickling."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from savart import __version__, solvers
from savart._errors import CodedWarning, InputError
from savart._types import Array
from savart.imaging.readout._reconstruction import Reconstruction
from savart.io._atomic import atomic_write
from savart.io._formats import explained
from savart.io.results import _schema as schema
from savart.io.results._signature import HEADER

R = TypeVar("R", bound=Reconstruction)


class _HoldsCodeError(Exception):
    pass


def save(result: Reconstruction, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    arrays: dict[str, Any] = {"x": result.x, "y": result.y}  # for readers without savart
    if result.setup.sources:
        arrays |= {f"parts.{index}": part._maps for index, part in enumerate(result.parts)}
    header = {
        "format_version": schema.FORMAT_VERSION,
        "savart_version": __version__,
        "units": result.units,
        "fields": _encode_fields(result, schema.RESULT, arrays),
    }
    arrays[HEADER] = np.array(json.dumps(header, allow_nan=False))
    with atomic_write(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def load(path: str | os.PathLike[str], kind: type[R]) -> R:
    foreign = InputError("It is no result saved by savart. For a field map, use savart.read_map.")
    with explained(Path(path)), Path(path).open("rb") as file:
        if not b"PK".startswith(file.read(2)):
            raise foreign
        file.seek(0)
        with np.load(file, allow_pickle=False) as arrays:
            if HEADER not in arrays:
                raise foreign
            header = json.loads(arrays[HEADER].item())
            if (version := header["format_version"]) > schema.FORMAT_VERSION:
                raise InputError(
                    f"It has format version {version}, and savart {__version__} reads up to "
                    f"{schema.FORMAT_VERSION}. Install a newer savart."
                )
            fields = {name: _decode(value, arrays) for name, value in header["fields"].items()}
            return _build(kind, schema.RESULT, schema.upgraded(fields, version))


def _encode_fields(
    owner: Any, names: str, arrays: dict[str, Array], prefix: str = ""
) -> dict[str, Any]:
    """The named attributes as JSON values. Arrays go into `arrays`, under dotted names."""
    return {
        name: _encode(getattr(owner, attribute, None), arrays, prefix + name)
        for name, attribute in schema.attributes_of(names).items()
    }


def _encode(value: Any, arrays: dict[str, Array], name: str) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays[name] = value
        return {"array": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, solvers.Status):
        return {"status": value.value}
    if isinstance(value, CodedWarning):
        cure = {key: _encode(item, arrays, f"{name}.{key}") for key, item in value.cure.items()}
        return {"warning": str(value), "code": value.code, "cure": cure}
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_encode(item, arrays, f"{name}.{index}") for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        return {"mapping": _encode(list(value.items()), arrays, name)}
    kind = type(value)
    try:
        record = next((name for name, entry in schema.RECORDS.items() if entry[0] is kind), None)
        if record is None:
            raise _HoldsCodeError(name)
        fields = schema.RECORDS[record][1]
        return {"class": record, "fields": _encode_fields(value, fields, arrays, f"{name}.")}
    except _HoldsCodeError:
        if not isinstance(value, solvers.Rule | solvers.Solver):
            raise
        unsaved = schema.Unsaved(f"{kind.__module__}.{kind.__qualname__}", repr(value))
        return _encode(unsaved, arrays, name)


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    match value:
        case list():
            return tuple(_decode(item, arrays) for item in value)
        case {"array": name}:
            return arrays[name]
        case {"mapping": pairs}:
            return dict(_decode(pairs, arrays))
        case {"float": text}:
            return float(text)
        case {"status": text}:
            return solvers.Status(text)
        case {"warning": text, "code": code, "cure": cure}:
            return CodedWarning(code, text, {key: _decode(v, arrays) for key, v in cure.items()})
        case dict():
            kind, names = schema.RECORDS[value["class"]]
            return _build(kind, names, {n: _decode(v, arrays) for n, v in value["fields"].items()})
    return value


def _build(kind: type, names: str, fields: dict[str, Any]) -> Any:
    """An instance of `kind`, from fields that have their saved names."""
    attributes = schema.attributes_of(names)
    return kind(**{attributes[name]: value for name, value in fields.items()})


def differing_settings(first: object, second: object) -> list[str]:
    """The names of the settings that would be recorded differently."""

    def differs(name: str) -> bool:
        ours: dict[str, Array] = {}
        theirs: dict[str, Array] = {}
        record = _encode(getattr(first, name), ours, name)
        if record != _encode(getattr(second, name), theirs, name):
            return True
        # Each new Setup normalises its axes again, which can move the last digit.
        return not all(
            np.array_equal(values, theirs[key], equal_nan=values.dtype != bool)
            or (values.shape == theirs[key].shape and np.allclose(values, theirs[key], 1e-14, 0))
            for key, values in ours.items()
        )

    return list(filter(differs, schema.SETUP.split()))
