"""`savart invert` for a series."""

import logging
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import typer
from matplotlib.figure import Figure

from savart._errors import InputError, SavartWarning
from savart._measurement import unit_of
from savart._result import Result
from savart._series import Series, reconstruct_series
from savart._series._folder import TABLE, frame_path
from savart.cli import _values
from savart.cli._flags import Sweeping
from savart.cli._plan import Plan
from savart.cli._readouts import save_picture
from savart.cli._terminal import progress_bar, show, show_json, tell
from savart.imaging.checks import names_a_mistake

_SOME_FAILED = 3
_CONNECT_SECONDS = 10
_MOST_TOLD = 10


def invert_series(plan: Plan, sweeping: Sweeping) -> None:
    output, readouts, count = plan.output, plan.readouts, len(plan.maps)
    table, picture = output.out / TABLE, output.out / "series.png"
    stems = [frame_path(output.out, index).with_suffix("") for index in range(count)]
    frames = [Path(f"{stem}{end}") for stem in stems for end in (".npz", *readouts.endings)]
    # A run that resumes may replace what it made from its own results.
    resumes = any(Path(f"{stem}.npz").exists() for stem in stems)
    plan.check_targets([table, picture, *frames], may_replace=output.overwrite or resumes)
    unit = unit_of(plan.scan, plan.settings["unit"])
    applied = None if sweeping.sweep is None else _values.sweep(sweeping.sweep, count, unit)
    written: list[Path] = []

    def measure(index: int, result: Result) -> dict[str, float]:
        errors, columns = readouts.write(result, stems[index]), {}
        written.extend(Path(f"{stems[index]}{end}") for end in (".npz", *readouts.endings))
        bars = "total_error" if output.total_uncertainty else "error"
        for name, find in (("current", readouts.currents), ("moment", readouts.moments)):
            for number, found in enumerate(find(result, errors), start=1):
                columns[f"{name}_{number} ({result.units[name]})"] = found[name]
                if errors is not None:
                    columns[f"{name}_{number}_{bars} ({result.units[name]})"] = found["error"]
        return columns

    with _connect(sweeping.scheduler) as client, progress_bar(counted=True) as update:
        warnings.filterwarnings("ignore", r"\d+ of \d+ frames", SavartWarning)  # told in full below
        series = reconstruct_series(
            plan.maps,
            out=output.out,
            applied_fields=applied,
            lam_from=sweeping.lam_from,
            measure=measure,
            client=client,
            overwrite=output.overwrite,
            progress=lambda done, total: update(completed=done, total=total),
            **plan.settings,
        )
    save_picture(series.plot(figure=Figure()), picture)
    plan.mention_leftovers("frame_*", written)
    _tell_problems(series)
    if output.check:
        _check_strongest(series)
    if output.json:
        facts = {"frames": series.table, "units": series.units, "notes": plan.notes}
        show_json(facts | {"failed": list(series.failures), "files": [str(table), str(picture)]})
    else:
        show(f"{series}\nwrote {table}, {picture} and a result for each frame that did not fail")
    if series.failures:
        raise typer.Exit(_SOME_FAILED)


def _check_strongest(series: Series) -> None:
    """All frames share one model, so one of them can test it."""
    rows = [row for row in series.table if not row["error"]]
    if rows and not names_a_mistake(row["warnings"] or "" for row in rows):
        index = max(rows, key=lambda row: row["mean_j"] or 0)["frame"]
        for doubt in series.result(index)._check().warnings:
            tell("Warning", f"Frame {index}: {doubt}")


def _tell_problems(series: Series) -> None:
    for kind, column in (("Warning", "warnings"), ("Error", "error")):
        frames: dict[str, list[dict[str, Any]]] = {}
        for row in series.table:
            if row[column]:
                frames.setdefault(row[column], []).append(row)
        for text, (first, *more) in list(frames.items())[:_MOST_TOLD]:
            others = f" and {len(more)} more" * bool(more)
            tell(kind, f"Frame {first['frame']} ({first['source']}){others}: {text}")
        if len(frames) > _MOST_TOLD:
            tell(kind, f"{len(frames) - _MOST_TOLD} more are in {series.folder / TABLE}.")


def _connect(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask: run pip install ".[dask]" in your clone of savart.'
        ) from error
    for name in ("distributed", "distributed.client"):  # They log tracebacks of what is reported.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one, and give the address "
            "that it prints."
        ) from error
