"""The assumptions that can be set free. Each function tries the best other value for one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, signal

from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._height import UndeterminedError, descend
from savart.imaging._updates import in_plane_field
from savart.imaging.checks._refits import CHANCE, Refitter, Trial
from savart.imaging.checks._score_test import ScoreTest, relative_change
from savart.imaging.model._region import dilate

_HEIGHT_STRIDE = np.log(1.2)
_HUGE = 2.5  # times the given currents
_IMITATION_STEPS = 20
_HIGHEST_DEGREE = 3
_GROWTHS = 2, 4  # of the mask, in pixels
_NEARLY = 0.95  # A plainer remedy is preferred if it does this share as well.
_INDICATOR_ROUNDS = 3

# The eight ways to lay a map down: whether it is transposed, and along which axes it is flipped.
_ORIENTATIONS = tuple(product((False, True), ("", "y", "x", "xy")))
_FLIPS = {"y": "its rows are reversed", "x": "its columns are reversed", "xy": "it is upside down"}


def free_height(refitter: Refitter) -> Iterator[Trial]:
    """Without a mask, other currents at another height fit just as well."""
    if not refitter.model.region.is_masked or refitter.setup.fit_height:
        return
    sensor = refitter.model.sensor
    used = refitter.fit.problem.noise.used

    def refit(position: float) -> Fit | None:
        if not position:
            return refitter.unchanged
        fit = refitter.refit(height=sensor.lifted(float(np.exp(position))).height)
        # From too high a sensor, huge currents of alternating sign can take up any misfit.
        is_huge = fit and relative_change(fit.read_out, refitter.unchanged.read_out) > _HUGE
        return None if is_huge else fit

    loss = cache(lambda position: -refitter.gain(refit(position)))
    # Far above the true height the misfit is nearly flat, so one of the starts lies well below.
    start = min(0.0, -3 * _HEIGHT_STRIDE, key=loss)
    try:
        position = descend(loss, start, _HEIGHT_STRIDE, used)
        if loss(position) < -(CHANCE**2):
            position = descend(loss, position, _HEIGHT_STRIDE / 4, used)
    except UndeterminedError:  # The end of the search is no estimate of the height.
        yield Trial("height")
        return
    found = sensor.lifted(float(np.exp(position)))
    advice = "Give that height, or fit_height=True (--fit-height)."
    if position > 0:
        advice += " A sensor's blur also looks like more height; see psf (--psf)."
    remedy = f"a height of {found.height:.3g} m in place of {sensor.height:.3g} m"
    words = "The height seems wrong", remedy, advice
    yield refitter.trial("height", refit(position), found.height_arguments(), *words)


def free_mask(refitter: Refitter) -> Iterator[Trial]:
    """Tries masks that hold more of the current that a fit without any mask finds.

    Leaving the mask out is no trial: it would take up any misfit, whatever the cause.
    """
    if refitter.unmasked is None:
        return
    mask = refitter.setup.sample
    power = np.sum(refitter.unmasked.read_out**2, axis=0)
    moved, steps = _best_place(mask, power)
    words = "The mask seems to miss the sample", "moving or turning the mask"
    advice = "It may be the map that needs any flip; check which way its rows run."
    yield _mask_trial(refitter, "mask position", moved, *words, _flags(steps) + advice)
    yield _plainest(
        _mask_trial(
            refitter,
            "mask rim",
            ndimage.binary_dilation(mask, iterations=pixels),
            "The mask seems too small",
            f"growing the mask by {pixels} pixels",
            _flags([f"grow {pixels}"]),
        )
        for pixels in _GROWTHS
    )
    # Other faults also put current outside the mask, but far less than flows within it.
    strong = power > np.mean(power[mask]) / 4
    wider = mask | ndimage.binary_dilation(strong & ~dilate(mask), iterations=_GROWTHS[-1])
    words = "Current seems to flow outside the mask", "a mask that takes in all strong currents"
    advice = "`result.check().cure` holds that mask. Compare it with yours (--mask)."
    yield _mask_trial(refitter, "mask", wider, *words, advice)


def _mask_trial(refitter: Refitter, assumption: str, mask: Array, *words: str) -> Trial:
    if np.array_equal(mask, refitter.setup.sample):
        return Trial(assumption)
    cure: dict[str, Any] = {"sample": mask}
    jc = refitter.given.jc
    if jc is not None and not jc.all():  # Its zeros would keep the old outline in force.
        cure["jc"] = np.where(jc > 0, jc, jc.max())
    return refitter.trial(assumption, refitter.refit(sample=mask), cure, *words)


def _flags(steps: list[str]) -> str:
    flags = " ".join(f"--mask-{step}" for step in steps)
    return f"`result.check().cure` holds that mask ({flags}), relative to the one used. "


def _best_place(mask: Array, power: Array) -> tuple[Array, list[str]]:
    """The mask, turned and shifted to hold most of the `power`, and the steps to get it."""
    reach = min(mask.shape) // 4
    shifts = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    # A lead looks the same all along itself. Among equal shifts, prefer the shortest.
    preference = 1 - 1e-4 * np.hypot(*shifts.T)
    places = []
    for transpose, flip in _ORIENTATIONS:
        turned = np.flip(mask.T if transpose else mask, ["yx".index(axis) for axis in flip])
        if turned.shape != mask.shape:
            continue
        padded = np.pad(dilate(turned), reach, "edge").astype(float)
        held = signal.correlate(padded, power, "valid", "fft").ravel()[::-1] * preference
        rows, columns = shifts[np.argmax(held)]
        needed = {"transpose": transpose, f"flip {flip}": flip}
        steps = [step for step, is_needed in needed.items() if is_needed]
        # A nearly symmetric sample fits a little better one way or another, just by chance.
        merit = held.max() * (_NEARLY if steps else 1)
        if rows or columns:
            steps.append(f"shift {columns},{rows}")
        places.append(
            (merit, ndimage.shift(turned, (rows, columns), order=0, mode="nearest"), steps)
        )
    return max(places, key=lambda place: place[0])[1:]


def _plainest(trials: Iterator[Trial]) -> Trial:
    """The first of these ever richer trials that gains nearly as much as any."""
    tried = list(trials)
    best = max(trial.sigmas for trial in tried)
    return next(trial for trial in tried if trial.sigmas**2 >= _NEARLY * best**2)


def free_background(refitter: Refitter) -> Iterator[Trial]:
    """Outside a mask there is no current that could imitate a smooth field from elsewhere."""
    given = refitter.setup.background
    degrees = range(0 if given is None else given + 1, _HIGHEST_DEGREE + 1)
    if refitter.model.region.is_masked and degrees:
        yield _plainest(
            refitter.trial(
                "background",
                refitter.refit(background=degree),
                {"background": degree},
                "The map seems to hold a field from elsewhere",
                f"a background of degree {degree}",
                f"Give background={degree} (--background {degree}).",
            )
            for degree in degrees
        )


def free_offset(refitter: Refitter) -> Iterator[Trial]:
    """Without a mask only a uniform Bz shows, since it needs unlikely currents around the frame."""
    problem = refitter.fit.problem
    if problem.noise.fits_offset or problem.learnt or not problem.model.shows_offset:
        return
    test = ScoreTest(refitter.fit)
    step = test.step([np.ones(problem.data.shape)], problem.fit_to_uniform_field(test.lam)[None])
    yield Trial(
        "background",
        step.sigmas,
        step.change(refitter.fit) if step.sigmas > 1 else 0.0,
        {"applied_field": float(np.sum(refitter.setup.applied_field) + step.amounts[0])},
        1.0,
        "The map seems to hold a field from elsewhere, such as an offset or a distant wire",
        f"taking away {step.amounts[0]:.3g} {refitter.setup.unit}",
        "If you know that field, give applied_field (--applied-field). If not, give a `sample` "
        'mask with background=1 (--mask, --background 1), or penalty="auto" (--penalty auto).',
    )


def free_axis(refitter: Refitter) -> Iterator[Trial]:
    """Tries a tilt, and the axis of each turned map. One map without a mask fits any axis."""
    axes = refitter.setup.axis
    if not (refitter.model.region.is_masked or refitter.model.sensor.components > 1):
        return
    candidates = {"": _best_tilt(refitter.fit)}
    for transpose, flip in _ORIENTATIONS:
        turned = axes * [-1 if axis in flip else 1 for axis in "xyz"]
        mistakes = [f"{_FLIPS[flip]} (--flip {flip})"] if flip else []
        if transpose:
            turned = turned[..., [1, 0, 2]]
            mistakes.insert(0, "it is transposed (--transpose)")
        if not any(np.allclose(turned, seen) for seen in (axes, *candidates.values())):
            candidates[" and ".join(mistakes)] = turned
    trials = []
    for mistake, axis in candidates.items():
        found = [",".join(f"{v:g}" for v in one) for one in np.atleast_2d(axis).round(3) + 0]
        advice = f"Give that as axis ({' '.join(f'--axis {one}' for one in found)})."
        if mistake:
            advice += f" A flipped map looks the same: check whether {mistake}."
        words = "The sensor's axis seems wrong", f"the axis ({') and ('.join(found)})", advice
        trials.append(refitter.trial("axis", refitter.refit(axis=axis), {"axis": axis}, *words))
    yield max(trials, key=lambda trial: trial.sigmas)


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
    step = ScoreTest(fit).step(fields, _IMITATION_STEPS)
    tilted = axes + np.sum(step.amounts.reshape(-1, 2, 1) * across, axis=1)
    return check_axes(tilted.reshape(given.shape))


def free_anisotropy_field(refitter: Refitter) -> Iterator[Trial]:
    """An indicator reads Bz / (1 + |Bxy|/Bk), so Bz is linear in 1/Bk for given currents."""
    setup = refitter.setup
    is_bz = np.array_equal(setup.axis, (0, 0, 1)) and setup.unit == "T"
    if not (refitter.model.region.is_masked and is_bz and np.isfinite(setup.thickness)):
        return
    inverse = 1 / (setup.anisotropy_field or np.inf)
    fit: Fit | None = refitter.unchanged
    for _ in range(_INDICATOR_ROUNDS):
        if fit is None:
            break
        problem = fit.problem
        in_plane = in_plane_field(refitter.model, fit.solution.x)
        reading = (fit.predicted + problem.measurement.applied) / problem.factor
        step = ScoreTest(fit).step([-reading * in_plane], _IMITATION_STEPS, outside=True)
        inverse += step.amounts[0]
        fit = refitter.refit(1 + inverse * in_plane) if inverse > 0 else None
        if step.sigmas < CHANCE:
            break
    yield refitter.trial(
        "anisotropy_field",
        fit,
        {"anisotropy_field": float(1 / inverse)},
        "The sensor seems to feel the in-plane field, as a magneto-optical indicator does",
        f"an anisotropy field of {1 / inverse:.3g} T",
        "If it is such an indicator, give that as anisotropy_field (--anisotropy-field).",
    )


ASSUMPTIONS = free_height, free_mask, free_background, free_offset, free_axis, free_anisotropy_field
