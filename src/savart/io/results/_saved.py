"""The versioned .npz file of a result."""

import json
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from savart import __version__
from savart._errors import InputError
from savart.imaging.readout._reconstruction import Reconstruction
from savart.io._atomic import atomic_write
from savart.io._formats import explained
from savart.io.results._record import decode_fields, encode_fields
from savart.io.results._schema import FORMAT_VERSION, RESULT
from savart.io.results._signature import HEADER

R = TypeVar("R", bound=Reconstruction)


def save(result: Reconstruction, path: str | os.PathLike[str], *, overwrite: bool) -> None:
    arrays: dict[str, Any] = {"x": result.x, "y": result.y}  # for readers without savart
    header = {
        "format_version": FORMAT_VERSION,
        "savart_version": __version__,
        "units": result.units,
        "fields": encode_fields(result, RESULT, arrays),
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
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"It has format version {header['format_version']}, and savart {__version__} "
                    f"reads up to {FORMAT_VERSION}. Install a newer savart."
                )
            return kind(**decode_fields(header["fields"], arrays))
