"""The folder of a series. Its results are the only record of how far a run has come."""

import re
from pathlib import Path

import numpy as np

from savart._errors import InputError
from savart._result import Result, load_result
from savart._series._jobs import Job
from savart._types import Array
from savart.io._record import differing_settings

TABLE = "series.csv"
_CURE = "Choose another folder, or start again with overwrite=True (--overwrite)."


def frame_path(folder: Path, index: int) -> Path:
    return folder / f"frame_{index:05d}.npz"


class Folder:
    """`earlier` are the frames that a previous run finished, unless they are to be replaced."""

    def __init__(self, path: Path, count: int, overwrite: bool) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; a series needs a folder.")
        self.path = path
        names = (re.fullmatch(r"frame_(\d{5,})\.npz", file.name) for file in path.glob("frame_*"))
        saved = sorted(int(name[1]) for name in names if name)
        self.earlier, self._doomed = ([], saved) if overwrite else (saved, [])
        if not overwrite and not saved and (path / TABLE).exists():
            raise InputError(f"{path / TABLE} exists already. {_CURE}")
        if self.earlier and self.earlier[-1] >= count:
            raise InputError(f"{path} holds a series of more than these {count} frames. {_CURE}")

    def load(self, index: int) -> Result:
        return load_result(frame_path(self.path, index))

    def stream_function(self, index: int) -> Array:
        with np.load(frame_path(self.path, index), allow_pickle=False) as arrays:
            return arrays["g"]

    def verified(self, index: int, job: Job) -> Result:
        """The earlier result, if it is what this job would give."""
        try:
            result = self.load(index)
        except InputError as error:
            raise InputError(
                f"Cannot resume; delete that frame's file to redo it. {error}"
            ) from error
        differing = differing_settings(result.setup, job.setup)
        differing += ["data"] * (not np.array_equal(result.field, job.values, equal_nan=True))
        if differing:
            raise InputError(
                f"{frame_path(self.path, index)} was made with other {', '.join(differing)}, and "
                f"would not belong with this run. {_CURE}"
            )
        return result

    def save(self, index: int, result: Result) -> None:
        """Results that are to be replaced all go at once, when the first new one is ready."""
        if self._doomed:
            (self.path / TABLE).unlink(missing_ok=True)
        while self._doomed:
            frame_path(self.path, self._doomed.pop()).unlink()
        self.path.mkdir(parents=True, exist_ok=True)
        result.save(frame_path(self.path, index))
