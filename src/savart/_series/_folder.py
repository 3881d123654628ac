"""The folder of a series. Its files are the only record of how far a run has come."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from savart._errors import InputError
from savart._result import Result, load_result
from savart._series._jobs import Job
from savart.imaging._problem import Start
from savart.io._atomic import atomic_write
from savart.io.results._record import differing_settings

TABLE = "series.csv"
_OUTDATED = "outdated.txt"  # names the frames that an interrupted overwrite has yet to replace
_FRAME = r"frame_(\d{5,})\.npz"
_CURE = "Choose another folder, or start again with overwrite=True (--overwrite)."


def frame_path(folder: Path, index: int) -> Path:
    return folder / f"frame_{index:05d}.npz"


def _indices(names: Iterable[str]) -> set[int]:
    return {int(found[1]) for name in names if (found := re.fullmatch(_FRAME, name))}


class Folder:
    """`earlier` are the frames that a previous run finished, unless they are to be replaced."""

    def __init__(self, path: Path, count: int, overwrite: bool) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; a series needs a folder.")
        self.path, self._count = path, count
        saved = _indices(file.name for file in path.glob("frame_*"))
        listed = (path / _OUTDATED).read_text().split() if (path / _OUTDATED).exists() else []
        self._outdated = saved if overwrite else saved & _indices(listed)
        self.earlier = sorted(saved - self._outdated)
        if not overwrite and not saved and (path / TABLE).exists():
            raise InputError(f"{path / TABLE} exists already. {_CURE}")
        if self.earlier and self.earlier[-1] >= count:
            raise InputError(f"{path} holds a series of more than these {count} frames. {_CURE}")

    def load(self, index: int) -> Result:
        return load_result(frame_path(self.path, index))

    def start(self, index: int) -> Start:
        result = self.load(index)
        return Start(result._wide_g, result.lam)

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
        """An outdated result goes only in the rename that puts its successor in its place."""
        self.path.mkdir(parents=True, exist_ok=True)
        result.save(frame_path(self.path, index), overwrite=index in self._outdated)
        if self._outdated:
            self._outdated.discard(index)
            with atomic_write(self.path / _OUTDATED, overwrite=True) as listing:
                listing.write_text("\n".join(frame_path(Path(), i).name for i in self._outdated))
            (self.path / TABLE).unlink(missing_ok=True)

    def clear_outdated(self) -> None:
        """At the end of a run: drop what lies beyond it, and set aside what it failed to redo."""
        for index in self._outdated:
            old = frame_path(self.path, index)
            if index < self._count:
                old.replace(old.with_name(f"outdated_{old.name}"))
            else:
                old.unlink()
        (self.path / _OUTDATED).unlink(missing_ok=True)
