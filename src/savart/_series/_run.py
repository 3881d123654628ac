"""`reconstruct_series`, and the order in which it resumes, inverts and saves frames."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import isqrt
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from savart._errors import CodedWarning, InputError, warn_of
from savart._result import Result
from savart._series._folder import SeriesFolder, lock_folder
from savart._series._frames import FrameLoader, list_frames
from savart._series._table import Series, row_of, units_of_row, write_series
from savart._series._workers import Chain, Worker, describe_error, invert_on_cluster
from savart.io._read import Frame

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
        The folder for the results and the table. It is made if need be, and only one run may
        write in it at a time.
    read
        The options of `read_map` for paths, such as ``{"unit": "10uT"}``.
    applied_fields
        The applied field of each frame, for a sweep.
    lam_from
        Choose λ on this frame, counted from 0, and use it for all. By default each has its own.
    measure
        Called in this process with each frame's number and result. It returns a dict of further
        columns for the table.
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
        The table of all frames, and access to their results.

    Warns
    -----
    SavartWarning
        With the code ``frames_failed`` or ``frames_have_warnings``, if there are such frames.

    Raises
    ------
    InputError
        If no frame can be inverted, `out` holds results of other data or settings, or another run
        is writing there.

    Examples
    --------
    The second frame has twice the field, and so twice the current.

    >>> import savart
    >>> from savart.simulate import penetrated_disc
    >>> known = {"pixel": 1e-6, "height": 2e-6}
    >>> field = penetrated_disc((32, 32), radius=10e-6, **known).field
    >>> series = savart.reconstruct_series([field, 2 * field], out="discs", lam_from=0, **known)
    >>> series
    2 frames, 0 failed, 0 with warnings, in discs
    >>> first, second = series.table
    >>> print(f"{second['peak_j'] / first['peak_j']:.1f}")
    2.0
    """
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError(f"client must be a distributed.Client, not {client!r}.")
    listed = list_frames(frames, read or {})
    with lock_folder(Path(out)):
        run = SeriesRun(listed, settings, applied_fields, Path(out), overwrite, measure, progress)
        series = run.invert(lam_from, client)
    if failures := series.failures:
        warn_of([CodedWarning("frames_failed", _summarise(failures, len(listed), "failed"))])
    if warned := {row["frame"]: row["warnings"] for row in series.table if row["warnings"]}:
        text = _summarise(warned, len(listed), "have warnings")
        warn_of([CodedWarning("frames_have_warnings", text)])
    return series


def _summarise(messages: dict[int, str], count: int, what: str) -> str:
    first = min(messages)
    return f"{len(messages)} of {count} frames {what}. Frame {first}: {messages[first]}"


@dataclass
class SeriesRun:
    """One pass through a series. The caller must hold `lock_folder` on `out`.

    The arguments are those of `reconstruct_series`. `warnings` gathers those of all results.
    """

    frames: list[Frame]
    settings: Mapping[str, Any]
    applied_fields: ArrayLike | None
    out: Path
    overwrite: bool
    measure: Measure | None
    progress: Callable[[int, int], None] | None

    def __post_init__(self) -> None:
        self._folder = SeriesFolder(self.out, len(self.frames), self.overwrite)
        self._loader = FrameLoader(self.frames, self.settings, self.applied_fields)
        self._worker = Worker()
        self._rows: dict[int, dict[str, Any]] = {}
        self._units: dict[str, str] = {}
        self._measured: dict[str, float] = {}
        self.warnings: list[Any] = []

    def invert(self, lam_from: int | None, client: Any) -> Series:
        """Invert the frames that have no result yet, and write the table."""
        self._resume(lam_from)
        count = len(self.frames)
        # Warm starts run in chains of √N frames. Chains that begin at fixed frames can go to
        # different workers, and give the same results however the series is run or resumed.
        length = isqrt(count) if self._loader.can_warm_start else 1
        chains = (self._chain(range(i, min(i + length, count))) for i in range(0, count, length))
        local = ((index, self._worker.invert(task)) for chain in chains for index, task in chain)
        for index, outcome in local if client is None else invert_on_cluster(chains, client):
            if isinstance(outcome, Result):
                self._folder.save(index, outcome)
            self._add_row(index, outcome)
        rows = [self._rows[index] for index in range(count)]
        if not self._units:
            raise InputError(f"No frame can be inverted. The first: {rows[0]['error']}")
        self._folder.clear_outdated()
        return write_series(self._folder.path, rows, self._units, tuple(self._measured))

    def _resume(self, lam_from: int | None) -> None:
        """Choose any shared λ, and check every finished result before anything is written."""
        folder = self._folder
        reference = None if lam_from is None else self._share_lam(lam_from)
        kept = []
        for index, task in self._load(index for index in folder.finished if index != lam_from):
            folder.load_matching(index, task)
            kept.append(index)
        if folder.finished and not kept and lam_from not in folder.finished:
            raise InputError(
                f"The results in {folder.path} cannot be checked, as none of their frames can be "
                f"read now. {self._rows[folder.finished[0]]['error']}"
            )
        if lam_from is not None and reference is not None:
            if lam_from not in folder.finished:
                folder.save(lam_from, reference)
            self._add_row(lam_from, reference)
        for index in kept:
            self._add_row(index, folder.load(index))

    def _share_lam(self, index: int) -> Result:
        """Return the result of one frame, and give its λ to all the others."""
        count = len(self.frames)
        if index not in range(count):
            raise InputError(f"lam_from (--lam-from) must be a frame from 0 to {count - 1}.")
        if isinstance(self.settings.get("lam"), Real):
            raise InputError(
                "A number for lam holds for all frames; leave lam_from (--lam-from) out."
            )
        outcome: Result | str | None = None
        for _, task in self._load([index]):
            if index in self._folder.finished:
                outcome = self._folder.load_matching(index, task)
            else:
                outcome = self._worker.invert(task)
        if not isinstance(outcome, Result):
            why = outcome or self._rows[index]["error"]
            raise InputError(f"Frame {index} cannot choose λ; name another for lam_from. {why}")
        if not outcome.status.ok:
            raise InputError(
                f"Frame {index} gives no λ to share; name one with a clear signal for lam_from "
                f"(--lam-from). {outcome.status.advice}"
            )
        self._loader.shared_lam = outcome.lam
        return outcome

    def _chain(self, indices: range) -> Chain:
        """Yield the frames still to do, each starting from the saved result of the one before."""
        for index, task in self._load(index for index in indices if index not in self._rows):
            if index - 1 in indices and self._rows[index - 1].get("lam") is not None:
                task = task._replace(start=self._folder.load(index - 1)._start)
            yield index, task

    def _load(self, indices: Iterable[int]) -> Chain:
        """Yield the frames that can be loaded, and record the others as failed."""
        for index in indices:
            try:
                task = self._loader.load(index)
            except Exception as error:  # A user's loader may fail in any way.
                self._add_row(index, describe_error(error))
            else:
                yield index, task

    def _add_row(self, index: int, outcome: Result | str) -> None:
        """Record a frame's result, or the reason why it failed, and report the progress."""
        row: dict[str, Any] = {"frame": index, "source": self.frames[index].name}
        if isinstance(outcome, str):
            row |= {"status": "failed", "error": outcome}
        else:
            row |= row_of(outcome)
            self.warnings += outcome.warnings
            self._units = self._units or units_of_row(outcome)
            measured = self.measure(index, outcome) if self.measure else {}
            if taken := {*measured} & {*row, "error"}:
                raise InputError(f"measure returns {min(taken)!r}, which is already a column.")
            self._measured |= measured
            row |= measured
        self._rows[index] = row
        if self.progress:
            self.progress(len(self._rows), len(self.frames))
