"""The assumptions that can be set free: the height, the mask, the background and the axis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._fit import Fit
from savart.imaging.checks._refits import Refit, Refitter, Trial, relative_change
from savart.imaging.checks._score_test import ScoreTest
from savart.imaging.model._region import dilate

_HEIGHT_STRIDE, _MOST_STRIDES = 1.2, 8
_TILT_STEPS = 20
_HIGHEST_DEGREE = 3
_GROWTHS = 2, 4  # of the mask, in pixels
_MASK_TURNS: dict[tuple[str, ...], Apply] = {
    (): lambda mask: mask,
    ("flip y",): np.flipud,
    ("flip x",): np.fliplr,
    ("flip xy",): np.flip,
    ("transpose",): np.transpose,
    ("transpose", "flip y"): lambda mask: np.flipud(mask.T),
    ("transpose", "flip x"): lambda mask: np.fliplr(mask.T),
    ("transpose", "flip xy"): lambda mask: np.flip(mask.T),
}
# What each mistake in a map's orientation does to the axis.
_SWAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1]])
_MIRRORS = {
    "its rows are reversed (--flip y)": np.diag([1, -1, 1]),
    "its columns are reversed (--flip x)": np.diag([-1, 1, 1]),
    "it is upside down (--flip xy)": np.diag([-1, -1, 1]),
}
_AXIS_TURNS = _MIRRORS | {"it is transposed (--transpose)": _SWAP}
_AXIS_TURNS |= {f"it is transposed (--transpose) and {m}": t @ _SWAP for m, t in _MIRRORS.items()}


def free_height(refitter: Refitter) -> Iterator[Trial]:
    """Without a mask, other currents at another height fit just as well."""
    if not refitter.model.region.is_masked:
        return
    sensor = refitter.model.sensor
    refits = {0.0: Refit({}, 0.0)}

    def gain(strides: float) -> float:
        if strides not in refits:
            refit = refitter.refit(height=sensor.lifted(_HEIGHT_STRIDE ** float(strides)).height)
            refits[strides] = Refit({}) if refitter.has_huge_currents(refit) else refit
        return refits[strides].gain

    # Far above the true height the misfit is nearly flat, so one of the starts lies well below.
    top = max((0, -3), key=gain)
    way = max((-1, 1), key=lambda step: gain(top + step))
    while abs(top) < _MOST_STRIDES and gain(top + way) > gain(top):
        top += way
    # The misfit is a parabola in the height, and the gain is its logarithm.
    count = refitter.fit.problem.data.size
    below, at, above = (np.exp(-gain(top + step) / count) for step in (-1, 0, 1))
    if at < min(below, above) and np.isfinite(below + above):
        gain(round(top + (below - above) / (below + above - 2 * at) / 2, 1))
    best = max(refits.values(), key=lambda refit: refit.gain)
    found = best.cure.get("height", sensor.height)
    advice = "Give that height, or fit_height=True (--fit-height)."
    if found / sensor.height > 1:
        advice += " A sensor's blur also looks like more height; see psf (--psf)."
    yield refitter.trial(
        "height",
        replace(best, cure=replace(sensor, height=found).height_arguments()),
        f"The height seems wrong: {found:.3g} m in place of {sensor.height:.3g} m",
        advice,
    )


def free_mask(refitter: Refitter) -> Iterator[Trial]:
    """Tries the mask elsewhere, a larger mask, and none."""
    if not refitter.model.region.is_masked:
        return
    unmasked = refitter.refit(sample=None)
    if unmasked.currents is not None:
        yield _moved_mask(refitter, np.sum(unmasked.currents**2, axis=0))
    yield _grown_mask(refitter)
    yield refitter.trial(
        "mask",
        unmasked,
        "Current seems to flow outside the mask: leaving the mask out",
        'Look at the currents without `sample` (--mask), with penalty="auto" (--penalty auto).',
    )


def _moved_mask(refitter: Refitter, power: Array) -> Trial:
    """Tries the place that holds most of the `power` of a fit without any mask."""
    mask = refitter.setup.sample
    places = []
    for turn, apply in _MASK_TURNS.items():
        if (turned := apply(mask)).shape == mask.shape:
            held, shift = _best_shift(dilate(turned), power)
            # A nearly symmetric sample fits a little better one way or another, just by chance.
            places.append((held * (0.97 if turn else 1), turn, shift))
    _, turn, (rows, columns) = max(places)
    moved = ndimage.shift(_MASK_TURNS[turn](mask), (rows, columns), order=0, mode="nearest")
    steps = list(turn)
    words = ["flipping or transposing it"] if turn else []
    if rows or columns:
        steps.append(f"shift {columns},{rows}")
        words.append(f"moving it by ({columns}, {rows}) pixels along (x, y)")
    advice = _mask_advice(refitter, steps)
    if turn:
        advice += " It may be the map that needs the flip; check which way its rows run."
    return refitter.trial(
        "mask position",
        Refit({}) if np.array_equal(moved, mask) else refitter.refit(sample=moved),
        f"The mask seems to miss the sample: {' and '.join(words)}",
        advice,
    )


def _best_shift(mask: Array, power: Array) -> tuple[float, tuple[int, int]]:
    reach = min(mask.shape) // 4
    held = signal.correlate(np.pad(mask, reach, "edge") * 1.0, power, "valid", "fft")[::-1, ::-1]
    # A lead looks the same all along itself. Among equal shifts, prefer the shortest.
    distance = np.hypot(*(np.indices(held.shape) - reach))
    row, column = np.unravel_index(np.argmax(held * (1 - 1e-4 * distance)), held.shape)
    return float(held[row, column]), (int(row) - reach, int(column) - reach)


def _grown_mask(refitter: Refitter) -> Trial:
    best = Refit({})
    pixels = 0
    for growth in _GROWTHS:
        larger = ndimage.binary_dilation(refitter.setup.sample, iterations=growth)
        refit = refitter.refit(sample=larger)
        if not refit.gain > max(1.05 * best.gain, 0):
            break
        best = refit
        pixels = growth
    finding = f"The mask seems too small: growing it by {pixels} pixels"
    return refitter.trial("mask rim", best, finding, _mask_advice(refitter, [f"grow {pixels}"]))


def _mask_advice(refitter: Refitter, steps: list[str]) -> str:
    flags = " ".join(f"--mask-{step}" for step in steps)
    advice = f"`result.check().cure` holds that mask ({flags}), relative to the one used."
    if refitter.jc_has_zeros:
        advice += " The zeros of `jc` (--jc) need the same change."
    return advice


def free_background(refitter: Refitter) -> Iterator[Trial]:
    """Outside a mask there is no current that could imitate a smooth field from elsewhere."""
    given = refitter.setup.background
    degrees = range(0 if given is None else given + 1, _HIGHEST_DEGREE + 1)
    if not (refitter.model.region.is_masked and degrees):
        return
    richest = refitter.refit(background=degrees[-1])
    plainer = (refitter.refit(background=degree) for degree in degrees[:-1] if richest.gain > 0)
    best = next((refit for refit in plainer if refit.gain > 0.95 * richest.gain), richest)
    degree = best.cure["background"]
    yield refitter.trial(
        "background",
        best,
        f"The map seems to hold a field from elsewhere: a background of degree {degree}",
        f"Give background={degree} (--background {degree}).",
    )


def free_offset(refitter: Refitter) -> Iterator[Trial]:
    """Without a mask only a uniform Bz shows, since it needs unlikely currents around the frame."""
    fit = refitter.fit
    problem = fit.problem
    if problem.noise.fits_offset or problem.learnt or not problem.model.shows_offset:
        return
    test = ScoreTest(fit)
    imitation = problem.fit_to_uniform_field(test.lam)
    offset, sigmas = test.amount(np.ones(problem.data.shape), imitation)
    if sigmas < 1:
        yield Trial("background", float(sigmas))
        return
    yield Trial(
        "background",
        float(sigmas),
        relative_change(problem.model.read_out(imitation * offset), fit.read_out),
        {"applied_field": float(np.sum(refitter.setup.applied_field) + offset)},
        f"The map seems to hold a field from elsewhere, such as an offset or a wire beyond the "
        f"frame: taking away {offset:.3g} {refitter.setup.unit}",
        "If you know that field, give applied_field (--applied-field). If not, give a `sample` "
        'mask with background=1 (--mask, --background 1), or penalty="auto" (--penalty auto).',
    )


def free_axis(refitter: Refitter) -> Iterator[Trial]:
    """One map without a mask fits any axis."""
    axes = refitter.setup.axis
    if not (refitter.model.region.is_masked or refitter.model.sensor.components > 1):
        return
    candidates = {"": _best_tilt(refitter.fit)}
    for mistake, turn in _AXIS_TURNS.items():
        if not any(np.allclose(axes @ turn, seen) for seen in (axes, *candidates.values())):
            candidates[mistake] = axes @ turn
    refits = {mistake: refitter.refit(axis=axis) for mistake, axis in candidates.items()}
    mistake = max(refits, key=lambda mistake: refits[mistake].gain)
    found = [",".join(f"{v:g}" for v in a) for a in np.atleast_2d(candidates[mistake]).round(3) + 0]
    advice = f"Give that as axis ({' '.join(f'--axis {a}' for a in found)})."
    if mistake:
        advice += f" A flipped map looks the same: check whether {mistake}."
    finding = f"The sensor's axis seems wrong: {' and '.join(f'({a})' for a in found)}"
    yield refitter.trial("axis", refits[mistake], finding, advice)


def _best_tilt(fit: Fit) -> Array:
    """The axes after one Gauss-Newton step, which is enough since the field is linear in them."""
    model = fit.problem.model
    given = model.sensor.axis
    axes = np.atleast_2d(given)
    across = np.linalg.svd(axes[:, None])[2][:, 1:]  # two directions at right angles to each axis
    sensor = replace(model.sensor, axis=across.reshape(-1, 3))
    try:
        readings = model.seen_by(sensor).field().matvec(fit.solution.x).reshape(sensor.shape)
    except InputError:  # An open slab has no finite field in the plane.
        return given
    fields = [np.multiply.outer(np.eye(len(axes))[n // 2], r) for n, r in enumerate(readings)]
    amounts = ScoreTest(fit).amounts(fields, _TILT_STEPS).reshape(-1, 2, 1)
    return check_axes((axes + np.sum(amounts * across, axis=1)).reshape(given.shape))


ASSUMPTIONS = free_height, free_mask, free_background, free_offset, free_axis
