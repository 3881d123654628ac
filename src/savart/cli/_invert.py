"""`savart invert`: check the flags and the folder, invert one map or a series, and report."""

import inspect
import logging
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer
from matplotlib.figure import Figure

import savart
from savart._arguments import unit_of, unpack, unpack_points
from savart._errors import CodedWarning, InputError, check_choice, warn_of
from savart._prefixes import spelt
from savart._result import Result
from savart._series import Series
from savart._series._folder import TABLE, frame_path, lock_folder
from savart._series._run import SeriesRun
from savart._threads import set_threads
from savart.cli import _parse
from savart.cli._flags import (
    HeightFlags,
    MaskFlags,
    ModelFlags,
    OutputFlags,
    ReadingFlags,
    SeriesFlags,
    SourceFlags,
)
from savart.cli._heights import height_for
from savart.cli._inputs import first_usable, grid_of, list_maps, read_region, settings_for
from savart.cli._outputs import RequestedOutputs, Row, error_maps, save_picture
from savart.cli._sources import list_sources, read_sources, spelt_point
from savart.cli._terminal import progress_bar, show, show_json, tell
from savart.imaging import Uncertainty
from savart.imaging._setup import Setup
from savart.imaging.checks import names_a_mistake
from savart.imaging.priors import PRIORS
from savart.io import FieldMap
from savart.io._reader import MAX_PIXELS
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
        heights: HeightFlags,
        model: ModelFlags,
        sources: SourceFlags,
        masking: MaskFlags,
        output: OutputFlags,
        series: SeriesFlags,
    ) -> None:
        set_threads(output.threads)
        self._output = output
        self._series = series
        requests = list_sources(sources, masking)
        # Files that flags name are not frames, even if they lie in the folder of the maps.
        named = [sources.sources, model.noise, model.psf, model.jc, output.zero, series.sweep]
        named += output.moment or ()
        named += [path for one in requests for path in (one.mask, one.contacts)]
        of_heights = _existing([heights.height, heights.topography])
        # But one of the frames may supply the heights for all, as its second channel.
        is_channel = heights.height_channel or heights.topography_channel
        others = _existing(named) + ([] if is_channel else of_heights)
        self._inputs = {path.resolve() for path in (*files, *others, *of_heights)}
        self._maps = list_maps(files, reading, model, others)
        if model.calibration is not None:  # The maps are loaded in tesla.
            model = replace(model, calibration=None, relative_unit=None)
        frame, scan = first_usable(self._maps, model.relative_unit)
        self._first_map = scan
        height, on_height = height_for(scan, frame, heights, reading, masking.align)
        settings = settings_for(scan, reading, model, masking) | {"height": height}
        grid = grid_of(scan, settings)
        unit = unit_of(scan, model.relative_unit)
        limit = reading.max_pixels or MAX_PIXELS
        of_sources, on_contacts = read_sources(requests, grid, masking, unit, limit)
        self._settings = settings | of_sources
        _check_penalty_suits_outputs(model, output)
        if scan.points is None:
            setup = Setup(**unpack(scan, self._settings)[1])
        else:
            self._settings = _arguments_for_points(scan, self._settings)
            setup = unpack_points(scan.field, scan.points, **self._settings)[0]
        region = partial(read_region, scan=scan if scan.points is None else grid, masking=masking)
        self._requested = RequestedOutputs(output, region, setup, grid.field.shape[-2:])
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
        if on_height:
            is_shared = self._is_series and np.ndim(height)
            self._notes.append(
                on_height + (" All frames share these heights." if is_shared else "")
            )
        self._notes += on_contacts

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
        pictures = [output.out / f"result{end}" for end in requested.error_pictures]
        targets += pictures
        self._check_targets(targets, may_replace=output.overwrite)
        with progress_bar() as update:
            if scan.points is None:
                result = savart.reconstruct(scan, **self._settings, progress=update)
            else:
                result = savart.reconstruct_points(
                    scan.field, scan.points, **self._settings, progress=update
                )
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
                for index, picture in enumerate(pictures):
                    save_picture(_draw_errors(result, errors, index, name), picture)
        self._warn_of_leftovers("result[._]*", targets)
        extras: dict[str, Any] = {
            "currents_through": requested.currents(result, errors),
            "moments": requested.moments(result, errors),
            "uncertainty": None if errors is None else _median_errors(result, errors),
            "notes": self._notes,
            "files": [str(target) for target in targets],
        }
        if contacts := requested.contacts(result, errors):
            extras = {"contacts": contacts} | extras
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
            # All frames share one model, so test it on the frame with the strongest sources.
            index = max(solved, key=_strength)["frame"]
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
        counts: Counter[str] = Counter()
        # The table has the contacts' currents and a magnet's whole moment, but not their errors.
        tables = (
            ("current", "current", requested.currents(result, errors), True),
            ("contact", "current", requested.contacts(result, errors), False),
            ("moment", "moment", requested.moments(result, errors), bool(self._output.moment)),
        )
        for name, quantity, rows, is_new in tables:
            for row in rows:
                stem = f"part{row['part']}_{name}" if "part" in row else name
                counts[stem] += 1
                if is_new or name == "contact":
                    stem += f"_{counts[stem]}"
                unit = _unit_of_row(result, row, quantity)
                for end, value, error in _components(row, quantity):
                    if is_new:
                        columns[f"{stem}{end} ({unit})"] = value
                    if errors is not None:
                        columns[f"{stem}{end}_{kind} ({unit})"] = error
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


def _existing(names: Iterable[str | Path | None]) -> list[Path]:
    return [Path(name) for name in names if name and _parse.is_file(name)]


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


def _arguments_for_points(scan: FieldMap, settings: dict[str, Any]) -> dict[str, Any]:
    """Return all keyword arguments of `reconstruct_points` but `progress`."""
    assert scan.points is not None
    parameters = inspect.signature(savart.reconstruct_points).parameters
    if unknown := {*settings} - {*parameters}:
        flag = "--" + min(unknown).replace("_", "-")
        raise InputError(f"{flag} needs a map on a regular grid, but these points lie on none.")
    height = (scan.height or None) if settings["height"] is None else settings["height"]
    if height is None and scan.points.shape[1] == 2:
        raise InputError("The file does not state the sensor's height; give --height.")
    defaults = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
    del defaults["progress"]
    return defaults | settings | {"height": height, "unit": unit_of(scan, settings["unit"])}


def _draw_errors(result: Result, errors: Uncertainty, index: int, name: str) -> Figure:
    maps, unit = error_maps(result, errors, index)
    names = {"j": "|J|", "jx": "Jx", "jy": "Jy", "m": "M"}
    shown = {f"Error of {label}": maps[key] for key, label in names.items() if key in maps}
    part = f", part {index}" if len(result.parts) > 1 else ""
    title = f"{name}{part}: one sigma, for {errors._covers}"
    return draw_gallery(result, shown, unit, title, Figure())


def _median_errors(result: Result, errors: Uncertainty) -> dict[str, Any]:
    """Return the median error bars within each source, and the median resolution."""

    def median(values: Any) -> float | None:
        middle = np.median(values)
        return float(middle) if np.isfinite(middle) else None

    parts = []
    for index, part in enumerate(result.parts):
        maps, _ = error_maps(result, errors, index)
        parts.append({name: median(values[part.sample]) for name, values in maps.items()})
    medians: dict[str, Any] = parts[0] if len(parts) == 1 else {"parts": parts}
    return medians | {"resolution": median(errors.resolution), "total": errors.total}


def _unit_of_row(result: Result, row: Row, quantity: str) -> str:
    return result.parts[row.get("part", 0)].units[quantity]


def _components(row: Row, quantity: str) -> Iterator[tuple[str, float, Any]]:
    """Yield the end of a column's name, the value and its error; then those of any vector."""
    yield "", row[quantity], row["error"]
    if "vector" in row:
        errors = row["vector_error"] or [None] * 3
        yield from zip(("_x", "_y", "_z"), row["vector"], errors, strict=True)


def _describe(result: Result, errors: Uncertainty | None, extras: dict[str, Any]) -> str:
    """Return the text that is printed for one map."""

    def amount(row: Row, quantity: str) -> str:
        text = spelt(row[quantity], _unit_of_row(result, row, quantity), 5, row["error"])
        return text + (f" in part {row['part']}," if "part" in row else "")

    lines = [result._with_warnings(()).summary()]  # The warnings have been printed.
    if errors is not None:
        lines.append(f"errors  {errors}")
        for row in extras.get("contacts", ()):  # The summary has these without their errors.
            place = f"contact {row['contact']} at {spelt_point(row['at'])}"
            lines.append(f"current {amount(row, 'current')} into {place}")
    for row in extras["currents_through"]:
        x1, y1, x2, y2 = (spelt(value, "m", 6) for value in (*row["from"], *row["to"]))
        lines.append(f"current {amount(row, 'current')} from ({x1}, {y1}) to ({x2}, {y2})")
    for row in extras["moments"]:
        lines.append(f"moment  {amount(row, 'moment')} of {row['region']}, with zero {row['zero']}")
        if "vector" in row:
            vector = "({:.4g}, {:.4g}, {:.4g})".format(*row["vector"])
            if errors is not None:
                vector += " ± ({:.2g}, {:.2g}, {:.2g})".format(*row["vector_error"])
            lines.append(f"vector  {vector} {_unit_of_row(result, row, 'moment')}")
    return "\n".join([*lines, f"wrote   {', '.join(extras['files'])}"])


def _strength(row: Row) -> list[float]:
    """Return a key that sorts the frames of a series by their sources' strength, part by part."""
    return [value or 0 for name, value in row.items() if name.endswith(("mean_j", "peak_m"))]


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
