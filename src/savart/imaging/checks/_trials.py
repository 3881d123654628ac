"""Sets one assumption of the model free, finds its best value, and fits the map again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, signal

import savart.imaging.checks._score_test as scores
from savart._axes import check_axes
from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._height import UndeterminedError, descend
from savart.imaging._setup import Setup
from savart.imaging._updates import in_plane_field
from savart.imaging.methods import resolve_method
from savart.imaging.model._region import dilate

_MOST_STEPS = 60  # of a refit; a third as many serve for a score test
_HEIGHT_STRIDE = np.log(1.2)
_FAR_LOWER = 0.6  # times the given height
_HUGE = 2.5  # times the given currents
_HIGHEST_DEGREE = 3
_MOST_ROUNDS = 8
_GROWTHS = 2, 4  # of the mask, in pixels
_NEARLY = 0.95  # A plainer remedy is preferred if it does this share as well.
# The eight ways to lay a map down: whether it is transposed, and along which axes it is flipped.
_ORIENTATIONS = tuple(product((False, True), ("", "y", "x", "xy")))
_FLIPS = {"y": "its rows are reversed", "x": "its columns are reversed", "xy": "it is upside down"}


@dataclass(frozen=True, eq=False)
class Trial:
    """The outcome of setting one assumption of the model free. `Result.check` makes them.

    Attributes
    ----------
    assumption
        "height", "mask position", "mask rim", "mask", "background", "axis" or "anisotropy_field".
    sigmas
        By how much the fit improves, as the root of the fall in χ² beyond what chance gives.
    change
        How far that moves J, as a share of its root mean square.
    cure
        The arguments of `savart.reconstruct` that fit best. They are advice only if `Check.cure`
        holds them too, since a wrong cause also takes up some of a misfit.

    Examples
    --------
    >>> import savart
    >>> disc = savart.simulate.penetrated_disc((32, 32), pixel=1e-6, height=2e-6, radius=1e-5)
    >>> result = savart.reconstruct(disc.field, pixel=1e-6, height=2e-6, sample=disc.sample)
    >>> [trial.assumption for trial in result.check().trials if trial.matters]
    []
    """

    assumption: str
    sigmas: float = 0.0
    change: float = 0.0
    cure: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _remedy: str = field(default="", repr=False)  # what was tried, in words
    _advice: str = field(default="", repr=False)
    _freed: float = field(default=0.0, repr=False)  # the number of parameters that it adds
    _left: float = field(default=0.0, repr=False)  # the χ² of the misfit that it leaves

    @property
    def matters(self) -> bool:
        """Whether the improvement is beyond chance, and the change in J is of note."""
        return self.sigmas > scores.CHANCE and self.change > scores.HARMLESS


class Refitter:
    """Makes smooth fits with other arguments, but with the noise model of the given `fit`."""

    def __init__(self, setup: Setup, fit: Fit) -> None:
        self.fit = fit
        self.model = fit.problem.model
        self.jc = setup.jc
        self.setup = replace(setup, height=self.model.sensor.height, penalty="smooth", jc=None)
        self._floor = scores.least_misfit(fit)
        self._chance_factor = scores.chance_factor(fit)

    @cached_property
    def unchanged(self) -> Fit:
        return self._solve(self.setup, None)

    @cached_property
    def unmasked(self) -> Fit | None:
        """Currents all over the frame can make any one map, so this fit leaves only the noise.

        It takes away any offset, which would otherwise need strong currents around the frame.
        """
        degree = self.setup.background or 0
        return self.refit(sample=None, background=degree) if self.model.region.is_masked else None

    def refit(self, factor: Array | float | None = None, **cure: Any) -> Fit | None:
        """With other arguments, or another `factor` for an indicator. None if they cannot be."""
        try:
            return self._solve(replace(self.setup, **cure), factor)
        except InputError:
            return None

    def trial(
        self, assumption: str, refit: Fit | None, cure: dict, remedy: str = "", advice: str = ""
    ) -> Trial:
        if refit is None:
            return Trial(assumption)
        if not self.setup.solver.takes_gaps and cure.keys() & {"background", "axis"}:
            cure = cure | {"method": "auto"}  # Such a method needs the plain, symmetric K.
            advice += ' It needs method="auto" (--method auto).'
        sigmas = float(np.sqrt(max(self.score(self.unchanged) - self.score(refit), 0)))
        currents = self.unchanged.read_out
        change = scores.relative_change(refit.read_out - currents, currents) if sigmas else 0.0
        freed = max(refit.dof - self.unchanged.dof, 0.0)
        power = max(scores.smooth_power(refit, refit.misfit) - self._floor**2, 0.0)
        left = power / (refit.noise_level**2 * self._chance_factor)
        return Trial(assumption, sigmas, change, cure, remedy, advice, freed, left)

    def score(self, fit: Fit) -> float:
        """m log GCV, for the readings themselves: an indicator's `factor` scales their noise."""
        count = np.count_nonzero(fit.problem.noise.used)
        residual = np.linalg.norm(fit.misfit / fit.problem.factor)
        spare = max(count - fit.dof * self.fit.noise_excess, 1.0)
        root_gcv = np.hypot(residual, self._floor) / spare
        return float(2 * count * np.log(root_gcv) / self._chance_factor)

    def _solve(self, setup: Setup, factor: Array | float | None) -> Fit:
        given = self.fit.problem
        problem = replace(
            given,
            model=setup.model(self.model.region.shape, self.model.sensor.positions),
            measurement=replace(given.measurement, background=setup.background),
            factor=given.factor if factor is None else factor,
            learnt=(),
            progress=None,
            known_spectrum=self.fit.spectrum,
        )
        lam = scores.usual_lam(self.fit)
        if abs(setup.height) < _FAR_LOWER * abs(self.setup.height):
            # If that is the true height, then the given fit has resolved far too little.
            spectrum = self.fit.spectrum_under(replace(problem, known_spectrum=None))
            lam *= spectrum.lam / self.fit.spectrum.lam
        else:  # Keep the degrees of freedom, or a better λ would pass for a better sensor.
            coverage = given.noise.coverage
            lams = lam * np.geomspace(1e-6, 1e6, 121)
            wanted = self.model.symbols.dof_per_pixel(coverage.known, lam / coverage.density)
            dofs = problem.model.symbols.dof_per_pixel(coverage.known, lams / coverage.density)
            lam = float(np.exp(np.interp(-wanted, -dofs, np.log(lams))))
        problem = replace(problem, start=self.fit.start._replace(lam=lam))
        method = resolve_method("hybrid", lam, max_iterations=_MOST_STEPS)
        return Fit.of(problem, method.solve(problem, lam))


def free_height(refitter: Refitter) -> Iterator[Trial]:
    """A height that was fitted is not in doubt, and the end of the search is no estimate."""
    if refitter.setup.fit_height:
        return
    sensor = refitter.model.sensor
    used = refitter.fit.problem.noise.used

    def refit(position: float) -> Fit | None:
        fit = refitter.refit(height=sensor.lifted(float(np.exp(position))).height)
        # From too high a sensor, huge currents of alternating sign can take up any misfit.
        is_huge = fit and scores.relative_change(fit.read_out, refitter.unchanged.read_out) > _HUGE
        return None if is_huge else fit

    @cache
    def score(position: float) -> float:
        fit = refit(position) if position else refitter.unchanged
        return np.inf if fit is None else refitter.score(fit)

    try:
        # Far above the true height the misfit is nearly flat, so one of the starts lies well below.
        position = descend(score, min(0.0, -3 * _HEIGHT_STRIDE, key=score), _HEIGHT_STRIDE, used)
        if score(position) < score(0.0) - scores.CHANCE**2:
            position = descend(score, position, _HEIGHT_STRIDE / 4, used)
    except UndeterminedError:
        yield Trial("height")
        return
    found = sensor.lifted(float(np.exp(position)))
    remedy = f"a height of {found.height:.3g} m in place of {sensor.height:.3g} m"
    advice = "Give that height, or fit_height=True (--fit-height)."
    if position > 0:
        advice += " A sensor's blur also looks like more height; see psf (--psf)."
    yield refitter.trial("height", refit(position), found.height_arguments(), remedy, advice)


def free_mask(refitter: Refitter) -> Iterator[Trial]:
    """Tries masks that hold more of the current that a fit without any mask finds.

    Leaving the mask out is no trial: it would take up any misfit, whatever the cause.
    """
    if refitter.unmasked is None:
        return
    given = refitter.setup.sample
    power = np.sum(refitter.unmasked.read_out**2, axis=0)

    def trial(assumption: str, mask: Array, remedy: str, flags: str = "--mask") -> Trial:
        cure = {"sample": mask}
        if refitter.jc is not None and not refitter.jc.all():  # Its zeros hold the old outline.
            cure["jc"] = np.where(refitter.jc > 0, refitter.jc, refitter.jc.max())
        refit = None if np.array_equal(mask, given) else refitter.refit(sample=mask)
        advice = f"`result.check().cure` holds that mask ({flags})."
        if "flip" in flags or "transpose" in flags:
            advice += " It may be the map that needs the flip; check which way its rows run."
        return refitter.trial(assumption, refit, cure, remedy, advice)

    moved, flags = _best_place(given, power)
    yield trial("mask position", moved, "moving or turning the mask", flags)
    grown = ((n, ndimage.binary_dilation(given, iterations=n)) for n in _GROWTHS)
    yield _plainest(
        trial("mask rim", mask, f"growing the mask by {n} pixels", f"--mask-grow {n}")
        for n, mask in grown
    )
    # Other faults also put current outside the mask, but with under half the usual |J| within it.
    strong = (power > np.mean(power[given]) / 4) & ~dilate(given)
    wider = given | ndimage.binary_dilation(strong, iterations=max(_GROWTHS))
    if np.mean(wider[~given]) > 1 / 2:  # That would come to leaving the mask out.
        wider = given
    yield trial("mask", wider, "a mask that takes in the strong currents outside")


def _best_place(mask: Array, power: Array) -> tuple[Array, str]:
    """The mask, turned and shifted to hold most of the `power`, and the flags that do so."""
    reach = min(mask.shape) // 4
    shifts = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    # A lead looks the same all along itself. Among equal shifts, prefer the shortest.
    preference = 1 - 1e-4 * np.hypot(*shifts.T)
    places = []
    for transpose, flip in _ORIENTATIONS:
        turned = np.flip(mask.T if transpose else mask, tuple(map("yx".index, flip)))
        if turned.shape == mask.shape:
            padded = np.pad(dilate(turned), reach, "edge").astype(float)
            held = signal.correlate(padded, power, "valid", "fft").ravel()[::-1] * preference
            rows, columns = shift = shifts[np.argmax(held)]
            steps = {"transpose": transpose, f"flip {flip}": flip}
            steps[f"shift {columns},{rows}"] = shift.any()
            flags = " ".join(f"--mask-{step}" for step, is_needed in steps.items() if is_needed)
            moved = ndimage.shift(turned, shift, order=0, mode="nearest")
            # A nearly symmetric sample fits a little better one way or another, just by chance.
            places.append((held.max() * (_NEARLY if transpose or flip else 1), moved, flags))
    return max(places, key=lambda place: place[0])[1:]


def _plainest(trials: Iterable[Trial]) -> Trial:
    """The first of these ever richer trials that gains nearly as much as any."""
    gains = {trial: trial.sigmas**2 for trial in trials}
    return next(trial for trial, gain in gains.items() if gain >= _NEARLY * max(gains.values()))


def free_background(refitter: Refitter) -> Iterator[Trial]:
    """Outside a mask there is no current that could imitate a smooth field from elsewhere."""

    def trial(degree: int) -> Trial:
        refit = refitter.refit(background=degree)
        advice = f"Give background={degree} (--background {degree})."
        words = f"a background of degree {degree}", advice
        return refitter.trial("background", refit, {"background": degree}, *words)

    given = refitter.setup.background
    if degrees := range(0 if given is None else given + 1, _HIGHEST_DEGREE + 1):
        yield _plainest(map(trial, degrees))


def free_offset(refitter: Refitter) -> Iterator[Trial]:
    """Without a mask only a uniform Bz shows, since it needs unlikely currents around the frame."""
    fit = refitter.fit
    problem = fit.problem
    if problem.noise.fits_offset or problem.learnt or not problem.model.shows_offset:
        return
    imitation = problem.fit_to_uniform_field(scores.usual_lam(fit))
    step = scores.score_test(fit, [np.ones(problem.data.shape)], [imitation], outside=False)
    yield Trial(
        "background",
        step.sigmas,
        scores.change_in_j(fit, step) if step.sigmas > 1 else 0.0,
        {"applied_field": float(np.sum(refitter.setup.applied_field) + step.amounts[0])},
        f"taking away {step.amounts[0]:.3g} {refitter.setup.unit}",
        "If that is an offset, give applied_field (--applied-field). A wire beyond the frame looks "
        "the same, and needs a `sample` mask with background=1 (--mask, --background 1).",
    )


def free_axis(refitter: Refitter) -> Iterator[Trial]:
    """Tries a tilt, and the axis that the map would have if it were flipped or transposed."""
    axes = refitter.setup.axis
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
        advice = f"Give that as axis (--axis {' --axis '.join(found)})."
        if mistake:
            advice += f" A flipped map looks the same: check whether {mistake}."
        words = f"the axis ({') and ('.join(found)})", advice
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
    imitations = [scores.imitate(fit, one, _MOST_STEPS // 3) for one in fields]
    tilts = scores.score_test(fit, fields, imitations, outside=False).amounts.reshape(-1, 2, 1)
    return check_axes((axes + np.sum(tilts * across, axis=1)).reshape(given.shape))


def free_anisotropy_field(refitter: Refitter) -> Iterator[Trial]:
    """An indicator reads Bz / (1 + |Bxy|/Bk), so Bz is linear in 1/Bk for given currents."""
    setup = refitter.setup
    is_bz_map = refitter.model.sensor.is_convolution and np.array_equal(setup.axis, (0, 0, 1))
    if not is_bz_map or setup.unit != "T" or np.isinf(setup.thickness):
        return
    fit = refitter.unchanged
    uncorrected = refitter.refit(1.0) or fit
    for _ in range(_MOST_ROUNDS):  # Each round has better currents, and so a better |Bxy|.
        before = fit.problem.factor
        in_plane = in_plane_field(fit.problem.model, fit.solution.x)
        slope = -in_plane * (fit.predicted + fit.problem.measurement.applied) / before
        imitation = scores.imitate(uncorrected, slope, _MOST_STEPS // 3)
        inverse = scores.score_test(uncorrected, [slope], [imitation], outside=True).amounts.item()
        if not inverse > 0:
            yield Trial("anisotropy_field")
            return
        fit = refitter.refit(1 + inverse * in_plane) or fit
        if np.abs(fit.problem.factor - before).max() < scores.HARMLESS / 10:
            break
    remedy = f"an anisotropy field of {1 / inverse:.3g} T"
    advice = "If the sensor is a magneto-optical indicator, give that as anisotropy_field "
    words = remedy, advice + "(--anisotropy-field)."
    yield refitter.trial("anisotropy_field", fit, {"anisotropy_field": 1 / inverse}, *words)


def make_trials(refitter: Refitter) -> list[Trial]:
    """Without a mask, other currents fit another height or a smooth field just as well.

    They fit another axis too, unless the map has several components.
    """
    if refitter.model.region.is_masked:
        frees = [free_height, free_mask, free_background, free_axis, free_anisotropy_field]
    else:
        frees = [free_axis if refitter.model.sensor.components > 1 else free_offset]
    return [trial for free in frees for trial in free(refitter)]
