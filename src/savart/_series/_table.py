"""The table of a series, with one row for each frame."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from savart._errors import InputError
from savart._result import Result, load_result
from savart._series._folder import TABLE, frame_path
from savart._types import Array
from savart.io._atomic import atomic_write
from savart.io.results._spreadsheet import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ["status", "peak_j", "mean_j", "lam", "noise", "height", "height_error", "iterations"]
_FIGURES += ["missing", "rejected", "clipped"]
_PLOTTED = ("mean_j", "peak_j", "moment", "lam", "noise", "rejected")


def row_of(result: Result) -> dict[str, Any]:
    """Return the figures of a result as a row of the table."""
    figures = result.figures()
    applied = result.setup.applied_field
    row: dict[str, Any] = {"applied_field": applied}
    if np.ndim(applied):
        row = {f"applied_field_{index}": value for index, value in enumerate(applied.tolist())}
    row |= {name: figures[name] for name in _FIGURES} | {"moment": None}
    with suppress(InputError):  # Current that crosses the frame has no moment.
        row["moment"] = result.moment()
    return row | {"warnings": " ".join(result.warnings)}


def units_of_row(result: Result) -> dict[str, str]:
    """Return the unit of each column that has one."""
    units = result.units
    fields = {name: units["field"] for name in row_of(result) if name.startswith("applied_field")}
    lengths = {"height": "m", "height_error": "m"}
    currents = {"peak_j": units["j"], "mean_j": units["j"], "moment": units["moment"]}
    return fields | lengths | currents | {"noise": units["field"]}


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """The outcome of `savart.reconstruct_series`. Print it for a summary.

    Attributes
    ----------
    folder
        Holds ``frame_00000.npz`` and so on, and the table as ``series.csv``.
    table
        A dict for each frame, in order, all with the same keys; None where there is no value.
    units
        The units of the table's columns.

    Examples
    --------
    >>> import savart
    >>> from savart.simulate import penetrated_disc
    >>> known = {"pixel": 1e-6, "height": 2e-6}
    >>> field = penetrated_disc((32, 32), radius=10e-6, **known).field
    >>> series = savart.reconstruct_series([field, 2 * field], out="discs", **known)
    >>> series.failures
    {}
    >>> series.units["peak_j"]
    'A/m'
    >>> series.result(1).jx.shape
    (32, 32)
    >>> figure = series.plot()
    """

    folder: Path
    table: tuple[dict[str, Any], ...]
    units: dict[str, str]
    _measured: tuple[str, ...]  # These columns come from the user's `measure`.

    @property
    def failures(self) -> dict[int, str]:
        """The reason for each frame that failed, by the frame's number."""
        return {row["frame"]: row["error"] for row in self.table if row["error"] is not None}

    def result(self, frame: int) -> Result:
        """Load the result of one frame, counted from 0."""
        if frame not in range(len(self.table)):
            raise InputError(f"frame must be from 0 to {len(self.table) - 1}, not {frame!r}.")
        if frame in self.failures:
            raise InputError(f"Frame {frame} has no result. {self.failures[frame]}")
        return load_result(frame_path(self.folder, frame))

    def plot(self, *, title: str | None = None, figure: "Figure | None" = None) -> "Figure":
        """Draw the main columns against the applied field if that varies, or else the frame.

        It draws in `figure`, or else in a new figure of pyplot's.
        """
        from savart.plot._figures import draw_curves

        applied = self._column("applied_field")
        across = "applied_field" if np.unique(applied[~np.isnan(applied)]).size > 1 else "frame"
        curves = {self._label(name): self._column(name) for name in (*_PLOTTED, *self._measured)}
        heading = f"{title}: {self._counts()}" if title else self._counts()
        return draw_curves(self._label(across), self._column(across), curves, heading, figure)

    def __repr__(self) -> str:
        return f"{self._counts()}, in {self.folder}"

    def _counts(self) -> str:
        warned = sum(bool(row["warnings"]) for row in self.table)
        return f"{len(self.table)} frames, {len(self.failures)} failed, {warned} with warnings"

    def _label(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name

    def _column(self, name: str) -> Array:
        return np.array([row.get(name) for row in self.table], float)


def write_series(
    folder: Path, rows: list[dict[str, Any]], units: dict[str, str], measured: tuple[str, ...]
) -> Series:
    """Give all rows the same columns, and write the table."""
    last = ("warnings", "error")
    names = [*dict.fromkeys(name for row in rows for name in row if name not in last), *last]
    table = tuple({name: row.get(name) for name in names} for row in rows)
    series = Series(folder, table, units, measured)
    with atomic_write(folder / TABLE, overwrite=True) as temporary:
        header = [series._label(name) for name in names]
        write_table(temporary, header, (list(row.values()) for row in table))
    return series
