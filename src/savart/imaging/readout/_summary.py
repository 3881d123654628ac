"""A reconstruction's main numbers, for scripts and for people."""

from typing import Any

import numpy as np
from scipy import ndimage

from savart._prefixes import spelt
from savart.imaging.readout._reconstruction import Reconstruction


def figures_of(result: Reconstruction) -> dict[str, Any]:
    """Numbers that are not finite become None, as JSON has no name for them."""
    setup = result.setup
    # Rim pixels also carry the current of the slivers that the mask cuts off.
    core = ndimage.binary_erosion(setup.inside(result.g.shape), border_value=1)
    if result.points is None:  # Under a gap, the current is only a guess.
        seen = np.isfinite(result.field) & ~result.rejected
        core &= seen.reshape(-1, *core.shape).any(axis=0)
    sigmas = result.noise_map[
        np.isfinite(result.predicted + result.noise_map + result.field) & ~result.rejected
    ]
    figures = {
        "shape": list(result.g.shape),
        "pixel": list(setup.pixel),
        "height": result.height,
        "height_error": result.height_error,
        "thickness": "inf" if np.isinf(setup.thickness) else setup.thickness,
        "edges": setup.edges,
        "penalty": setup.penalty,
        "prior": result.prior,
        "lam": result.lam,
        "rule": None if result.choice is None else result.choice.rule,
        "iterations": result.iterations,
        "status": str(result.status),
        "dof": result.dof,
        "noise": result.noise,
        "noise_range": [float(extreme(sigmas)) for extreme in (np.min, np.max)],
        "noise_correlation": list(result.noise_correlation),
        "missing": int(np.isnan(result.field).sum()),
        "rejected": int(result.rejected.sum()),
        "clipped": int(result.clipped.sum()),
        "peak_j": float(result.j[core if core.any() else ...].max()),
        "mean_j": result.mean_j(),
        "units": result.units,
        "warnings": [str(warning) for warning in result.warnings],
        "warning_codes": [warning.code for warning in result.warnings],
    }
    return {
        name: None if isinstance(value, float) and not np.isfinite(value) else value
        for name, value in figures.items()
    }


def describe(result: Reconstruction) -> str:
    figures = figures_of(result)
    setup = result.setup
    is_guess = result.height_error == np.inf
    height = spelt(result.height, "m", 4, None if is_guess else result.height_error)
    if is_guess:
        height += " (the guess; not fixed by the data)"
    peak, mean = (spelt(figures[name], result.units["j"]) for name in ("peak_j", "mean_j"))
    kind = "slab" if np.isinf(setup.thickness) else "film of " + spelt(setup.thickness, "m", 4)
    along_x, along_y = result.noise_correlation
    colour = f"neighbours correlate by {along_x:.2f} along x and {along_y:.2f} along y"
    noise = spelt(result.noise, setup.unit)
    if np.ptp(figures["noise_range"]):
        noise += " at the median, from {} to {}".format(
            *(spelt(sigma, setup.unit, 2) for sigma in figures["noise_range"])
        )
    end = result.choice and result.choice.end
    lines = {
        "map": "{} × {} pixels".format(*result.g.shape)
        + " of {} × {}".format(*(spelt(size, "m", 4) for size in setup.pixel)),
        "sample": f"{kind if setup.thickness else 'sheet'}, {setup.edges} edges",
        "height": height,
        "|J|": f"peak {peak}, mean {mean}"
        + ("" if setup.unit == "T" else " (relative: the field is not in tesla)"),
        "noise": f"{noise}, {colour if along_x or along_y else 'white'}",
        "pixels": "{missing} missing, {rejected} rejected, {clipped} clipped".format(**figures),
        "lam": f"{result.lam:.4g}, {result.prior} penalty"
        + ("" if setup.prior.name in (result.prior, "smooth") else f" ({setup.penalty}'s choice)")
        + (f", chosen by {figures['rule']}" if figures["rule"] else "")
        + (f", at the {end} end of its range" if end else ""),
        "status": f"{result.status} after {result.iterations} steps",
    }
    rows = [*lines.items(), *(("warning", warning) for warning in result.warnings)]
    return "\n".join(f"{name:8}{text}" for name, text in rows)
