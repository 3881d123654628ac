"""`savart invert`: check the flags and the folder, invert one map or a series, and report."""

import inspect
import logging
import os
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer
from matplotlib.figure import Figure

import savart
from savart._arguments import unit_of, unpack
from savart._errors import CodedWarning, InputError, check_choice, warn_of
from savart._prefixes import spelt
from savart._result import Result
from savart._series import Series
from savart._series._folder import TABLE, frame_path, lock_folder
from savart._series._run import SeriesRun
from savart._threads import set_threads
from savart.cli import _parse
from savart.cli._flags import MaskFlags, ModelFlags, OutputFlags, ReadingFlags, SeriesFlags
from savart.cli._inputs import first_usable, list_maps, read_region, settings_for
from savart.cli._outputs import RequestedOutputs, save_picture
from savart.cli._terminal import progress_bar, show, show_json, tell
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging.checks import names_a_mistake
from savart.imaging.priors import PRIORS
from savart.io import FieldMap
from savart.plot._figures import draw_gallery
from savart.solvers import Auto

_EXIT_SOME_FRAMES_FAILED = 3
_MOST_MESSAGES = 10  # A series prints this many warnings and errors each; the table has them all.


class InvertCommand:
    """One run of `savart invert`. Making it reads the first map and checks the flags."""

    def __init__(
        self,
        files: list[Path],
        reading: ReadingFlags,
        model: ModelFlags,
        masking: MaskFlags,
        output: OutputFlags,
        series: SeriesFlags,
    ) -> None:
        set_threads(output.threads)
        self._output = output
        self._series = series
        # Files that flags name are not frames, even if they lie in the folder of the maps.
        named = [masking.mask, model.noise, model.psf, model.jc, output.zero, series.sweep]
        named += output.moment or ()
        others = [Path(name) for name in named if name and _parse.is_file(name)]
        self._inputs = {path.resolve() for path in (*files, *others)}
        self._maps = list_maps(files, reading, model, others)
        if model.calibration is not None:  # The maps are loaded in tesla.
            model = replace(model, calibration=None, relative_unit=None)
        scan = self._first_map = first_usable(self._maps, model.relative_unit)
        self._requested = RequestedOutputs(output, partial(read_region, scan=scan, masking=masking))
        self._settings = settings_for(scan, reading, model, masking)
        _check_penalty_suits_outputs(model, output)
        if scan.points is None:
            values, arguments = unpack(scan, self._settings)
            self._requested.check_against(Setup(**arguments), values.shape[-2:])
        elif reading.pixel is not None:
            self._settings["pixel"] = _parse.pixel("--pixel", reading.pixel)
        self._is_series = len(self._maps) > 1 or (files[0].is_dir() and len(model.axis or "z") == 1)
        if not self._is_series and series != SeriesFlags():
            raise InputError(
                "--sweep, --lam-from and --scheduler need a series, but this is one map."
            )
        self._notes = []
        if scan.unit is None and model.relative_unit is None:
            self._notes.append(
                "The file states no unit, so its values are taken as tesla. If they are not, give "
                "--field-unit."
            )
        if model.height is None and scan.height:
            self._notes.append(f"The height, {scan.height:g} m, is the file's.")

    def run(self) -> None:
        """Invert and write, with the output folder locked throughout."""
        for note in self._notes:
            tell("Note", note)
        out = self._output.out
        nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
        is_writable = nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)
        if not is_writable and nearest.exists():  # Another run may just have removed it.
            raise InputError(f"{nearest} is no folder that can be written; choose another --out.")
        with lock_folder(out):
            if self._is_series:
                self._invert_series()
            else:
                self._invert_one_map()

    def _invert_one_map(self) -> None:
        output = self._output
        requested = self._requested
        scan = self._first_map
        name = self._maps[0].name
        targets = [output.out / f"result{end}" for end in (".npz", ".png", *requested.endings)]
        if requested.wants_errors:
            targets.append(output.out / "result_uncertainty.png")
        self._check_targets(targets, may_replace=output.overwrite)
        with progress_bar() as update:
            if scan.points is None:
                result = savart.reconstruct(scan, **self._settings, progress=update)
            else:
                result = _invert_points(scan, self._settings)
            if output.check and not names_a_mistake(result.warnings):
                update("Testing the model")
                result = result._with_warnings(result.warnings + result.check().warnings)
            update("Writing")
            result.save(targets[0], overwrite=output.overwrite)
            save_picture(result.plot(title=name, figure=Figure()), targets[1])
            if requested.wants_errors:
                update("Finding error bars")
            errors = requested.write(result, output.out / "result")
            if errors is not None:
                bars = {"|J|": errors.j, "Jx": errors.jx, "Jy": errors.jy}
                maps = {f"Error of {part}": values for part, values in bars.items()}
                title = f"{name}: one sigma, for {errors._covers}"
                save_picture(draw_gallery(result, maps, title, Figure()), targets[-1])
        self._warn_of_leftovers("result[._]*", targets)
        extras = {
            "currents_through": requested.currents(result, errors),
            "moments": requested.moments(result, errors),
            "uncertainty": None if errors is None else _median_errors(result, errors),
            "notes": self._notes,
            "files": [str(target) for target in targets],
        }
        if output.json:
            show_json(result.figures() | extras)
        else:
            show(_describe(result, errors, extras))

    def _invert_series(self) -> None:
        out = self._output.out
        overwrite = self._output.overwrite
        count = len(self._maps)
        table = out / TABLE
        picture = out / "series.png"
        targets = [table, picture, *self._files_of_frames(range(count))]
        # A run that resumes may replace the files that were made from its own results.
        resumes = any(frame_path(out, index).exists() for index in range(count))
        self._check_targets(targets, may_replace=overwrite or resumes)
        unit = unit_of(self._first_map, self._settings["unit"])
        sweep = self._series.sweep
        applied = None if sweep is None else _parse.sweep(sweep, count, unit)
        with _connect(self._series.scheduler) as client, progress_bar(counted=True) as update:
            write = self._write_frame
            run = SeriesRun(self._maps, self._settings, applied, out, overwrite, write, update)
            series = run.invert(self._series.lam_from, client)
        save_picture(series.plot(figure=Figure()), picture)
        solved = [row for row in series.table if row["error"] is None]
        self._warn_of_leftovers("frame_*", self._files_of_frames(row["frame"] for row in solved))
        messages = _frame_messages(series, "warnings")
        if self._output.check and not names_a_mistake(run.warnings):
            # All frames share one model, so test it on the frame with the most current.
            index = max(solved, key=lambda row: row["mean_j"] or 0)["frame"]
            messages += [f"Frame {index}: {w}" for w in series.result(index)._check().warnings]
        warn_of([CodedWarning("frames_have_warnings", message) for message in messages])
        for message in _frame_messages(series, "error"):
            tell("Error", message)
        if self._output.json:
            facts = {"frames": series.table, "units": series.units, "notes": self._notes}
            files = [str(table), str(picture)]
            show_json(facts | {"failed": list(series.failures), "files": files})
        else:
            show(str(series))
            show(f"wrote {table}, {picture} and a result for each frame that did not fail")
        if series.failures:
            raise typer.Exit(_EXIT_SOME_FRAMES_FAILED)

    def _files_of_frames(self, indices: Iterable[int]) -> list[Path]:
        stems = (frame_path(self._output.out, index).with_suffix("") for index in indices)
        endings = (".npz", *self._requested.endings)
        return [Path(f"{stem}{end}") for stem in stems for end in endings]

    def _write_frame(self, index: int, result: Result) -> dict[str, float]:
        """Write a frame's requested files, and return its currents and moments as columns."""
        requested = self._requested
        errors = requested.write(result, frame_path(self._output.out, index).with_suffix(""))
        kind = "total_error" if self._output.total_uncertainty else "error"
        columns = {}
        for name, find in (("current", requested.currents), ("moment", requested.moments)):
            for number, found in enumerate(find(result, errors), start=1):
                columns[f"{name}_{number} ({result.units[name]})"] = found[name]
                if errors is not None:
                    columns[f"{name}_{number}_{kind} ({result.units[name]})"] = found["error"]
        return columns

    def _check_targets(self, targets: Iterable[Path], *, may_replace: bool) -> None:
        """Refuse, before the solve, any file that could not be written after it."""
        out = self._output.out
        for target in (out, *targets):
            if target.resolve() in self._inputs:
                raise InputError(f"{target} is an input of this run; choose another --out.")
            if target != out and target.exists() and (target.is_dir() or not may_replace):
                cure = "" if target.is_dir() else ", or replace it with --overwrite"
                raise InputError(f"{target} exists already; choose another --out{cure}.")

    def _warn_of_leftovers(self, pattern: str, written: Collection[Path]) -> None:
        """Name files of an earlier run, which could be mistaken for results of this one."""
        out = self._output.out
        ours = self._inputs | {path.resolve() for path in written}
        left = sorted(path.name for path in out.glob(pattern) if path.resolve() not in ours)
        if left:
            more = f" and {len(left) - 5} more" if len(left) > 5 else ""
            text = f"Not from this run, and left in {out}: {', '.join(left[:5])}{more}."
            warn_of([CodedWarning("leftover_files", text)])


def _check_penalty_suits_outputs(model: ModelFlags, output: OutputFlags) -> None:
    name = model.penalty or "smooth"
    check_choice("penalty", name, PRIORS)
    prior = PRIORS[name](name, Auto())
    if output.uncertainty and not (prior.is_linear and model.jc is None):
        raise InputError(
            "--uncertainty needs a linear fit: the smooth --penalty, and no --jc. Leave out one "
            "or the other, or ask for --total-uncertainty."
        )
    if output.total_uncertainty and not prior.has_posterior:
        raise InputError("Total variation has no error bars; --penalty auto keeps edges too.")
    if output.outline and not prior.learns:
        raise InputError("--outline needs a prior that learns one; add --penalty auto.")


def _invert_points(scan: FieldMap, settings: dict[str, Any]) -> Result:
    assert scan.points is not None
    settings = {"height": scan.height or None} | settings
    if unknown := {*settings} - {*inspect.signature(savart.reconstruct_points).parameters}:
        flag = "--" + min(unknown).replace("_", "-")
        raise InputError(f"{flag} needs a map on a regular grid, but these points lie on none.")
    if "pixel" not in settings:
        raise InputError("The points lie on no grid; give --pixel for the grid of the currents.")
    if settings["height"] is None and scan.points.shape[1] == 2:
        raise InputError("The file does not state the sensor's height; give --height.")
    arguments: dict[str, Any] = settings | {"unit": unit_of(scan, settings["unit"])}
    return savart.reconstruct_points(scan.field, scan.points, **arguments)


def _median_errors(result: Result, errors: Uncertainty) -> dict[str, float | None]:
    """Return the median error bars in the sample, and the median resolution."""
    inside = result.setup.inside(result.g.shape)
    medians = {name: np.median(getattr(errors, name)[inside]) for name in ("jx", "jy", "j")}
    medians["resolution"] = np.median(errors.resolution)
    finite = {name: float(value) if np.isfinite(value) else None for name, value in medians.items()}
    return finite | {"total": errors.total}


def _describe(result: Result, errors: Uncertainty | None, extras: dict[str, Any]) -> str:
    """Return the text that is printed for one map."""
    lines = [result._with_warnings(()).summary()]  # The warnings have been printed.
    if errors is not None:
        lines.append(f"errors  {errors}")
    for line in extras["currents_through"]:
        x1, y1, x2, y2 = (spelt(value, "m", 6) for value in (*line["from"], *line["to"]))
        current = spelt(line["current"], result.units["current"], 5, line["error"])
        lines.append(f"current {current} from ({x1}, {y1}) to ({x2}, {y2})")
    for part in extras["moments"]:
        moment = spelt(part["moment"], result.units["moment"], 5, part["error"])
        lines.append(f"moment  {moment} of {part['region']}, with zero {part['zero']}")
    return "\n".join([*lines, f"wrote   {', '.join(extras['files'])}"])


def _frame_messages(series: Series, column: str) -> list[str]:
    """Return each distinct text in a column of the table, with the frames that have it."""
    rows_by_text: dict[str, list[dict[str, Any]]] = {}
    for row in series.table:
        if row[column]:
            rows_by_text.setdefault(row[column], []).append(row)
    messages = []
    for text, (first, *others) in rows_by_text.items():
        more = f" and {len(others)} more" if others else ""
        messages.append(f"Frame {first['frame']} ({first['source']}){more}: {text}")
    if (hidden := len(messages) - _MOST_MESSAGES) > 0:
        messages[_MOST_MESSAGES:] = [f"{hidden} more are in {series.folder / TABLE}."]
    return messages


def _connect(address: str | None) -> AbstractContextManager[Any]:
    """Connect to a Dask scheduler. Without an address, the context gives None."""
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask: run pip install ".[dask]" in your clone of savart.'
        ) from error
    # Dask would log a traceback for each error that savart already reports.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one, and give the address "
            "that it prints."
        ) from error
