"""`savart invert` for one map."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import savart
from savart._errors import InputError
from savart._measurement import unit_of
from savart._prefixes import spelt
from savart._result import Result
from savart.cli._plan import Plan
from savart.cli._readouts import save_picture
from savart.cli._terminal import progress_bar, show, show_json
from savart.imaging import Uncertainty
from savart.imaging.checks import names_a_mistake
from savart.io import FieldMap
from savart.plot._gallery import draw_gallery


def invert_single(plan: Plan) -> None:
    output, readouts, name = plan.output, plan.readouts, plan.maps[0].name
    endings = [".npz", ".png", *readouts.endings, *["_uncertainty.png"] * readouts.wants_errors]
    targets = [output.out / f"result{ending}" for ending in endings]
    plan.check_targets(targets, may_replace=output.overwrite)
    settings = ({"height": plan.scan.height} if plan.scan.height else {}) | plan.settings
    with progress_bar() as update:
        if plan.scan.points is None:
            result = savart.reconstruct(
                plan.scan, **settings, progress=lambda stage: update(description=stage)
            )
        else:
            result = _invert_points(plan.scan, settings)
        if output.check and not names_a_mistake(result.warnings):
            update(description="Testing the model")
            result = replace(result, warnings=result.warnings + result.check().warnings)
        update(description="Writing")
        output.out.mkdir(parents=True, exist_ok=True)
        result.save(targets[0], overwrite=output.overwrite)
        save_picture(result.plot(title=name, figure=Figure()), targets[1])
        if readouts.wants_errors:
            update(description="Finding error bars")
        errors = readouts.write(result, output.out / "result")
        if errors is not None:
            maps = {"Error of |J|": errors.j, "Error of Jx": errors.jx, "Error of Jy": errors.jy}
            title = f"{name}: one sigma, for {errors._covers}"
            save_picture(draw_gallery(result, maps, title, Figure()), targets[-1])
    plan.mention_leftovers("result[._]*", targets)
    extras = {
        "currents_through": readouts.currents(result, errors),
        "moments": readouts.moments(result, errors),
        "uncertainty": None if errors is None else _typical(result, errors),
        "notes": plan.notes,
        "files": [str(target) for target in targets],
    }
    if output.json:
        show_json(result.figures() | extras)
    else:
        show(_describe(result, errors, extras))


def _invert_points(scan: FieldMap, settings: dict[str, Any]) -> Result:
    assert scan.points is not None
    if unknown := {*settings} - {*inspect.signature(savart.reconstruct_points).parameters}:
        flag = "--" + min(unknown).replace("_", "-")
        raise InputError(f"{flag} needs a map on a regular grid, but these points lie on none.")
    if "pixel" not in settings:
        raise InputError("The points lie on no grid; give --pixel for the grid of the currents.")
    if "height" not in settings and scan.points.shape[1] == 2:
        raise InputError("The file does not state the sensor's height; give --height.")
    arguments = settings | {"unit": unit_of(scan, settings["unit"])}
    return savart.reconstruct_points(scan.field, scan.points, **arguments)


def _typical(result: Result, errors: Uncertainty) -> dict[str, float | None]:
    """Medians over the sample."""
    inside = result.setup.inside(result.g.shape)
    medians = {name: np.median(getattr(errors, name)[inside]) for name in ("jx", "jy", "j")}
    medians["resolution"] = np.median(errors.resolution)
    figures = {
        name: float(value) if np.isfinite(value) else None for name, value in medians.items()
    }
    return figures | {"total": errors.total}


def _describe(result: Result, errors: Uncertainty | None, extras: dict[str, Any]) -> str:
    lines = [replace(result, warnings=()).summary()]  # The warnings have been printed.
    if errors is not None:
        lines.append(f"errors  {errors}")
    for line in extras["currents_through"]:
        ends = "from ({}, {}) to ({}, {})".format(
            *(spelt(v, "m", 6) for v in (*line["from"], *line["to"]))
        )
        lines.append(
            f"current {spelt(line['current'], result.units['current'], 5, line['error'])} {ends}"
        )
    for part in extras["moments"]:
        moment = spelt(part["moment"], result.units["moment"], 5, part["error"])
        where = "of {region}, with zero {zero}".format(**part)
        lines.append(f"moment  {moment} {where}")
    return "\n".join([*lines, f"wrote   {', '.join(extras['files'])}"])
