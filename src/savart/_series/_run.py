"""The entry point for a series of maps."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import isqrt
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from savart._errors import InputError, SavartWarning
from savart._result import Result
from savart._series._folder import Folder
from savart._series._frames import Frame, list_frames
from savart._series._jobs import Job, Jobs, reason
from savart._series._outcome import Series, conclude, row_of, units_of_row
from savart._series._workers import Worker, check_client, invert_on_cluster

Measure = Callable[[int, Result], Mapping[str, float]]


def reconstruct_series(
    frames: Any,
    *,
    out: str | os.PathLike[str],
    read: Mapping[str, Any] | None = None,
    applied_fields: ArrayLike | None = None,
    lam_from: int | None = None,
    measure: Measure | None = None,
    client: Any = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **settings: Any,
) -> Series:
    """Invert many maps of one geometry, saving each result as soon as it is found.

    The operators are built once, each frame starts from the result before it, and only a few
    frames are in memory at a time. A frame that fails is reported and the rest go on. Calling it
    again resumes an interrupted run.

    Parameters
    ----------
    frames
        A stack [frame, y, x], which may be on disk or a DataArray; the path of a folder or of a
        stack; or a list of maps, paths, or functions that return a map.
    out
        The folder for the results and the table. It is made if need be.
    read
        The options of `read_map` for paths, such as ``{"unit": "10uT"}``.
    applied_fields
        The applied field of each frame, for a sweep.
    lam_from
        Choose λ on this frame, counted from 0, and use it for all. By default each has its own.
    measure
        Called here with each frame's number and result. It returns further columns for the table.
    client
        A `distributed.Client`, to invert on its workers. They need no access to the files.
    overwrite
        Replace the results in `out`. Otherwise they are kept, and must come from the same data and
        settings.
    progress
        Called with the number of frames that are done, and the total.
    **settings
        The arguments of `reconstruct`. `pixel` and `height` may be left to files that state them.

    Returns
    -------
    Series
        A `SavartWarning` tells if frames failed, and another if results have warnings.

    Raises
    ------
    InputError
        If no frame can be inverted, or `out` holds results of other data or settings.
    """
    check_client(client)
    listed = list_frames(frames, read or {})
    if lam_from is not None and lam_from not in range(len(listed)):
        raise InputError(f"lam_from (--lam-from) must be a frame from 0 to {len(listed) - 1}.")
    if lam_from is not None and isinstance(settings.get("lam"), Real):
        raise InputError("A number for lam holds for all frames; leave lam_from (--lam-from) out.")
    folder = Folder(Path(out), len(listed), overwrite)
    run = _Run(listed, Jobs(listed, settings, applied_fields), folder, measure, progress)
    run.resume(lam_from)
    run.invert_the_rest(client)
    series = run.conclude()
    doubts = {row["frame"]: row["warnings"] for row in series.table if row["warnings"]}
    for texts, what in ((series.failures, "failed"), (doubts, "have warnings")):
        if texts:
            first = min(texts)
            message = f"{len(texts)} of {len(listed)} frames {what}. Frame {first}: {texts[first]}"
            warnings.warn(message, SavartWarning, stacklevel=2)
    return series


class _Run:
    def __init__(
        self,
        frames: list[Frame],
        jobs: Jobs,
        folder: Folder,
        measure: Measure | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._frames, self._jobs, self._folder = frames, jobs, folder
        self._measure, self._progress = measure, progress
        self._worker = Worker()
        self._rows: dict[int, dict[str, Any]] = {}
        self._units: dict[str, str] = {}
        self._measured: dict[str, float] = {}

    def resume(self, lam_from: int | None) -> None:
        """Check all earlier results before anything is written, and settle a shared λ."""
        folder, leader = self._folder, None
        if lam_from is not None:
            leader = self._lead(lam_from)
            self._jobs.shared_lam = leader.lam
        kept = []
        for index, job in self._make(index for index in folder.earlier if index != lam_from):
            folder.verified(index, job)
            kept.append(index)
        if folder.earlier and not kept and lam_from not in folder.earlier:
            raise InputError(
                f"The results in {folder.path} cannot be checked, as none of their frames can be "
                f"read now. {self._rows[folder.earlier[0]]['error']}"
            )
        if lam_from is not None and leader is not None:
            if lam_from not in folder.earlier:
                folder.save(lam_from, leader)
            self._enter(lam_from, leader)
        for index in kept:
            self._enter(index, folder.load(index))

    def invert_the_rest(self, client: Any) -> None:
        count = len(self._frames)
        # Breaking the chain of starts at fixed frames lets workers share a series, and gives the
        # same results however it is run or resumed.
        length = isqrt(count) if self._jobs.gain_from_a_start else 1
        chains = (self._chain(range(i, min(i + length, count))) for i in range(0, count, length))
        here = ((index, self._worker.invert(job)) for chain in chains for index, job in chain)
        for index, outcome in here if client is None else invert_on_cluster(chains, client):
            if isinstance(outcome, Result):
                self._folder.save(index, outcome)
            self._enter(index, outcome)

    def conclude(self) -> Series:
        rows = [self._rows[index] for index in range(len(self._frames))]
        if not self._units:
            raise InputError(f"No frame can be inverted. The first: {rows[0]['error']}")
        self._folder.clear_outdated()
        return conclude(self._folder.path, rows, self._units, tuple(self._measured))

    def _lead(self, index: int) -> Result:
        """The result of the frame that chooses λ for all."""
        outcome: Result | str | None = None
        for _, job in self._make([index]):
            is_done = index in self._folder.earlier
            outcome = self._folder.verified(index, job) if is_done else self._worker.invert(job)
        if not isinstance(outcome, Result):
            why = outcome or self._rows[index]["error"]
            raise InputError(f"Frame {index} cannot choose λ; name another for lam_from. {why}")
        if not outcome.status.ok:
            raise InputError(
                f"Frame {index} gives no λ to share; name one with a clear signal for lam_from "
                f"(--lam-from). {outcome.status.advice}"
            )
        return outcome

    def _chain(self, indices: range) -> Iterator[tuple[int, Job]]:
        """The jobs that are due, each starting from the saved result of the frame before it."""
        for index, job in self._make(index for index in indices if index not in self._rows):
            before = self._rows[index - 1] if index - 1 in indices else {}
            if before.get("lam") is not None:
                job = job._replace(start=self._folder.start(index - 1))
            yield index, job

    def _make(self, indices: Iterable[int]) -> Iterator[tuple[int, Job]]:
        """The jobs of those frames that can be loaded; the others are entered as failed."""
        for index in indices:
            try:
                job = self._jobs.make(index)
            except Exception as error:  # A user's loader may fail in any way.
                self._enter(index, reason(error))
            else:
                yield index, job

    def _enter(self, index: int, outcome: Result | str) -> None:
        row: dict[str, Any] = {"frame": index, "source": self._frames[index].name}
        if isinstance(outcome, str):
            row |= {"status": "failed", "error": outcome}
        else:
            row |= row_of(outcome)
            self._units = self._units or units_of_row(outcome)
            measured = self._measure(index, outcome) if self._measure else {}
            if taken := {*measured} & {*row, "error"}:
                raise InputError(f"measure returns {min(taken)!r}, a column of the table's own.")
            self._measured |= measured
            row |= measured
        self._rows[index] = row
        if self._progress:
            self._progress(len(self._rows), len(self._frames))
