"""`savart invert`: read the flags and the first map, then invert one map or a series."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from savart._errors import InputError
from savart._measurement import unit_of, unpack
from savart._series._frames import Frame
from savart._threads import set_threads
from savart.cli._flags import Masking, Output, Physics, Reading, Sweeping
from savart.cli._maps import calibrate, list_maps
from savart.cli._plan import Plan
from savart.cli._readouts import Readouts
from savart.cli._series import invert_series
from savart.cli._settings import auxiliary_files, read_region, settings_for
from savart.cli._single import invert_single
from savart.cli._terminal import tell
from savart.cli._values import is_file, pixel
from savart.imaging._setup import Setup
from savart.io import FieldMap


def run_invert(
    files: list[Path],
    reading: Reading,
    physics: Physics,
    masking: Masking,
    output: Output,
    sweeping: Sweeping,
) -> None:
    set_threads(output.threads)
    others = auxiliary_files(physics, masking, output)
    others += [Path(name) for name in [sweeping.sweep] if name and is_file(name)]
    maps = list_maps(files, reading, len(physics.axis or "z"), others)
    if physics.calibration is not None:
        maps = calibrate(maps, physics.calibration, physics.relative_unit)
        physics = replace(physics, calibration=None, relative_unit=None)
    scan = _first_usable(maps, physics.relative_unit)
    readouts = Readouts(output, partial(read_region, scan=scan, masking=masking))
    settings, notes = settings_for(scan, reading, physics, masking), []
    if scan.unit is None and physics.relative_unit is None:
        notes.append(
            "The file states no unit, so its values are taken as tesla. If they are not, give "
            "--field-unit."
        )
    if physics.height is None and scan.height:
        notes.append(f"The height, {scan.height:g} m, is the file's.")
    if output.uncertainty and (physics.penalty not in (None, "smooth") or physics.jc is not None):
        raise InputError(
            "--uncertainty needs a linear fit: the smooth --penalty, and no --jc. Leave out one "
            "or the other, or ask for --total-uncertainty."
        )
    if output.total_uncertainty and physics.penalty == "tv":
        raise InputError("Total variation has no error bars; --penalty auto keeps edges too.")
    if output.outline and physics.penalty not in ("auto", "adaptive"):
        raise InputError("--outline needs a prior that learns one; add --penalty auto.")
    if scan.points is None:
        values, arguments = unpack(scan, settings)
        readouts.check_against(Setup(**arguments), values.shape[-2:])
    elif reading.pixel is not None:
        settings["pixel"] = pixel("--pixel", reading.pixel)
    for note in notes:
        tell("Note", note)
    plan = Plan(maps, scan, settings, readouts, output, [*files, *others], notes)
    if len(maps) > 1 or (files[0].is_dir() and not (physics.axis or [])[1:]):
        invert_series(plan, sweeping)
    elif sweeping != Sweeping():
        raise InputError("--sweep, --lam-from and --scheduler need a series, but this is one map.")
    else:
        invert_single(plan)


def _first_usable(maps: list[Frame], unit: str | None) -> FieldMap:
    problems = []
    for frame in maps:
        try:
            scan: FieldMap = frame.load()
            unit_of(scan, unit)
        except (InputError, OSError) as error:
            problems.append(error)
        else:
            return scan
    raise problems[0]
