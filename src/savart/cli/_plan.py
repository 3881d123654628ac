"""A run of `savart invert` once its flags are read, and the care that it takes of other files."""

import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from savart._errors import InputError
from savart._series._frames import Frame
from savart.cli._flags import Output
from savart.cli._readouts import Readouts
from savart.cli._terminal import tell
from savart.io import FieldMap


@dataclass(frozen=True)
class Plan:
    """`scan` is the first of `maps` that can be read; `inputs` are all files and folders named."""

    maps: list[Frame]
    scan: FieldMap
    settings: dict[str, Any]
    readouts: Readouts
    output: Output
    inputs: list[Path]
    notes: list[str]

    def check_targets(self, targets: Iterable[Path], *, may_replace: bool) -> None:
        """Refuse now what could not be written after the solve."""
        out = self.output.out
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} is no folder that can be written; choose another --out.")
        inputs = {path.resolve() for path in self.inputs}
        for target in (out, *targets):
            if target.resolve() in inputs:
                raise InputError(f"{target} is an input of this run; choose another --out.")
            if target != out and target.exists() and (target.is_dir() or not may_replace):
                cure = "" if target.is_dir() else ", or replace it with --overwrite"
                raise InputError(f"{target} exists already; choose another --out{cure}.")

    def mention_leftovers(self, pattern: str, written: Collection[Path]) -> None:
        """Files of an earlier run would pass for this one's, but are the user's to delete."""
        ours = {path.resolve() for path in (*written, *self.inputs)}
        left = sorted(p.name for p in self.output.out.glob(pattern) if p.resolve() not in ours)
        if left:
            names = ", ".join(left[:5]) + f" and {len(left) - 5} more" * (len(left) > 5)
            tell("Warning", f"Not from this run, and left in {self.output.out}: {names}.")
