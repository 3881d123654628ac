"""The table of a series, with one row for each frame."""

from collections.abc import Iterator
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
from savart.io.results._export import prefixed_parts
from savart.io.results._spreadsheet import write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = ["status", "peak_j", "mean_j", "lam", "noise", "height", "height_error", "iterations"]
_FIGURES += ["missing", "rejected", "clipped"]
_OF_MAIN_PART = ("mean_j", "peak_j", "moment")
_PLOTTED = ("lam", "noise", "rejected")
_NOT_PLOTTED = ("_error", "moment_x", "moment_y", "moment_z")  # the ends of names

Cell = tuple[str, Any, str | None]  # a column's name, its value, and any unit


def row_of(result: Result) -> dict[str, Any]:
    """Return the figures of a result as a row of the table."""
    return {name: value for name, value, _ in _cells(result)}


def units_of_row(result: Result) -> dict[str, str]:
    """Return the unit of each column that has one."""
    return {name: unit for name, _, unit in _cells(result) if unit}


def _cells(result: Result) -> Iterator[Cell]:
    """New columns go after the old ones, because programs read them by their position."""
    figures = result.figures()
    units = result.units
    applied = result.setup.applied_field
    if np.ndim(applied):
        for index, value in enumerate(applied.tolist()):
            yield f"applied_field_{index}", value, units["field"]
    else:
        yield "applied_field", applied, units["field"]
    known = {"height": "m", "height_error": "m", "noise": units["field"]}
    known |= {name: units["j"] for name in ("peak_j", "mean_j") if "j" in units}
    yield from ((name, figures[name], known.get(name)) for name in _FIGURES)
    yield "moment", _moment(result), units.get("moment")
    for (prefix, part), own in zip(prefixed_parts(result).items(), figures["parts"], strict=True):
        yield from ((prefix + name, value, unit) for name, value, unit in _of_part(part, own))
    for name, fitted in figures["fitted"].items():
        yield from _of_parameter(name, fitted["value"], fitted["error"])
    yield "warnings", " ".join(result.warnings), None


def _moment(owner: Any) -> float | None:
    with suppress(InputError):  # Current that crosses the frame, or has contacts, has no moment.
        return owner.moment()
    return None


def _of_part(part: Any, figures: dict[str, Any]) -> Iterator[Cell]:
    """Without a prefix, some of these repeat a cell of the whole result."""
    units = part.units
    if part.kind == "magnet":
        yield "peak_m", figures["peak_m"], units["m"]
        yield "moment", figures["moment"], units["moment"]
        yield from _components("moment", part.moment_vector().tolist(), units["moment"])
        return
    yield from ((name, figures[name], units["j"]) for name in ("peak_j", "mean_j"))
    yield "moment", _moment(part), units["moment"]
    for number, amperes in enumerate(figures["contact_currents"], 1):
        yield f"contact_{number}", amperes, units["current"]


def _of_parameter(name: str, value: Any, error: Any) -> Iterator[Cell]:
    if name in ("height", "anisotropy_field"):
        unit = "m" if name == "height" else "T"
        yield from [(name, value, unit), (f"{name}_error", error, unit)]
    elif name == "tilt":
        yield from _components(name, value)
        yield from ((f"{column}_error", one, None) for column, one, _ in _components(name, error))
    elif np.ndim(value) == 2:  # The sensor has several axes.
        for index, pair in enumerate(zip(value, error, strict=True)):
            yield from _of_parameter(f"{name}_{index}", *pair)
    else:
        yield from [*_components(name, value), (f"{name}_error", error, "rad")]


def _components(name: str, vector: list[Any], unit: str | None = None) -> list[Cell]:
    return [(f"{name}_{axis}", one, unit) for axis, one in zip("xyz", vector, strict=False)]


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
        curves = {self._label(name): self._column(name) for name in self._plotted()}
        heading = f"{title}: {self._counts()}" if title else self._counts()
        return draw_curves(self._label(across), self._column(across), curves, heading, figure)

    def __repr__(self) -> str:
        return f"{self._counts()}, in {self.folder}"

    def _plotted(self) -> list[str]:
        """The sources' numbers, the fit's, any fitted parameters, and the user's own columns."""
        names = [name for name in self.table[0] if name not in self._measured]
        added = names[names.index("moment") + 1 : names.index("warnings")]
        added = [name for name in added if not name.endswith(_NOT_PLOTTED)]
        main = () if any(name.startswith("part0_") for name in added) else _OF_MAIN_PART
        height = ["height"] if np.isfinite(self._column("height_error")).any() else []
        return [*main, *added, *height, *_PLOTTED, *self._measured]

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
