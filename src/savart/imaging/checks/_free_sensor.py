"""Trials of the sensor: its height, and the direction that it measures."""

from collections.abc import Iterator

import numpy as np

from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Array
from savart.imaging.checks._bench import Bench, Refit, Trial
from savart.imaging.checks._nudge import Nudge

_STRIDE, _MOST_STRIDES = 1.2, 8
_TILT_STEPS = 20
_SWAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
# What each mistake in a map's orientation does to the axis.
_MIRRORS = {
    "its rows are reversed (--flip y)": np.diag([1, -1, 1]),
    "its columns are reversed (--flip x)": np.diag([-1, 1, 1]),
    "it is upside down (--flip xy)": np.diag([-1, -1, 1]),
}
_TURNS = _MIRRORS | {"it is transposed (--transpose)": _SWAP}
_TURNS |= {f"it is transposed (--transpose) and {m}": t @ _SWAP for m, t in _MIRRORS.items()}


def free_height(bench: Bench) -> Iterator[Trial]:
    """Without a mask, other currents at another height fit just as well."""
    if not bench.geometry.is_masked:
        return
    refits = {0.0: Refit({}, 0.0)}

    def gain(stride: float) -> float:
        if stride not in refits:
            refit = bench.refit(height=bench.setup.height * _STRIDE ** float(stride))
            refits[stride] = Refit({}) if bench.runs_wild(refit) else refit
        return refits[stride].gain

    # Far too high, the misfit is all but flat, so one trial lies well below.
    top = max((0, -3), key=gain)
    way = max((-1, 1), key=lambda step: gain(top + step))
    while abs(top) < _MOST_STRIDES and gain(top + way) > gain(top):
        top += way
    # The misfit is a parabola in the height, and the gain is its logarithm.
    count = bench.fit.problem.data.size
    below, at, above = (np.exp(-gain(top + step) / count) for step in (-1, 0, 1))
    if at < min(below, above) and np.isfinite(below + above):
        gain(round(top + (below - above) / (below + above - 2 * at) / 2, 1))
    best = max(refits.values(), key=lambda refit: refit.gain)
    given, found = bench.setup.height, best.cure.get("height", 0.0)
    yield bench.trial(
        "height",
        best,
        f"The height seems wrong: {found:.3g} m in place of {given:.3g} m",
        "Give that height, or fit_height=True (--fit-height)."
        + " A sensor's blur also looks like more height; see psf (--psf)." * (found / given > 1),
    )


def free_axis(bench: Bench) -> Iterator[Trial]:
    """One map without a mask fits any axis."""
    axes = bench.setup.axis
    if not (bench.geometry.is_masked or len(np.atleast_2d(axes)) > 1):
        return
    candidates = {"": _tilted(bench)}
    for mistake, turn in _TURNS.items():
        if not any(np.allclose(axes @ turn, seen) for seen in (axes, *candidates.values())):
            candidates[mistake] = axes @ turn
    refits = {mistake: bench.refit(axis=axis) for mistake, axis in candidates.items()}
    mistake = max(refits, key=lambda mistake: refits[mistake].gain)
    found = [",".join(f"{v:g}" for v in a) for a in np.atleast_2d(candidates[mistake]).round(3) + 0]
    yield bench.trial(
        "axis",
        refits[mistake],
        f"The sensor's axis seems wrong: {' and '.join(f'({a})' for a in found)}",
        f"Give that as axis ({' '.join(f'--axis {a}' for a in found)})."
        + f" A flipped map looks the same: check whether {mistake}." * bool(mistake),
    )


def _tilted(bench: Bench) -> Array:
    """One step of Gauss and Newton; the field is linear in the axis."""
    given, model, x = bench.setup.axis, bench.fit.problem.model, bench.fit.solution.x
    axes = np.atleast_2d(given)
    across = np.linalg.svd(axes[:, None])[2][:, 1:]
    try:
        maps = (
            model.seen_by(axis=across.reshape(-1, 3)).matvec(x).reshape(-1, *model.geometry.shape)
        )
    except InputError:  # an open slab has no finite field in the plane
        return given
    fields = [np.multiply.outer(np.eye(len(axes))[n // 2], m) for n, m in enumerate(maps)]
    amounts = Nudge(bench.fit).amounts(fields, _TILT_STEPS).reshape(-1, 2, 1)
    return check_axes((axes + np.sum(amounts * across, axis=1)).reshape(given.shape))
