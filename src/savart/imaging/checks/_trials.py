"""Sets one assumption of the model free, finds its best value, and fits the map again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft, ndimage, signal

import savart.imaging.fitting._score_test as scores
from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._fit import Fit
from savart.imaging._sources import Currents, Magnet
from savart.imaging.fitting._estimates import REACH, guessed_mask
from savart.imaging.fitting._parameters import ORIENTATIONS, parameters_of, reoriented
from savart.imaging.fitting._refit import Refitter
from savart.imaging.fitting._search import Estimate, Search
from savart.imaging.model._region import dilate

_HIGHEST_DEGREE = 3
_GROWTHS = 2, 4  # of the mask, in pixels
_NEARLY = 0.95  # A plainer remedy is preferred if it does this share as well.
_SPARSER = 0.9  # A wrong axis can narrow the tails of a smooth current by less than this.
_GROSS = 0.1  # structure in the residual, as a share of the signal
_PATCHES = 2  # about so many stand in for contacts whose places are not known
_FLIPS = {"y": "its rows are reversed", "x": "its columns are reversed", "xy": "it is upside down"}


@dataclass(frozen=True, eq=False)
class Trial:
    """The outcome of setting one assumption of the model free. `Result.check` makes them.

    Attributes
    ----------
    assumption
        "height", "tilt", "mask position", "mask rim", "mask", "contacts", "background", "axis",
        "direction", "depth", "magnet" or "anisotropy_field".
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


class Tester(Refitter):
    """Compares refits with the fit under the user's own assumptions."""

    @cached_property
    def unmasked(self) -> Fit | None:
        """Currents all over the frame can make any one map, so this fit leaves only the noise.

        It takes away any offset, which would otherwise need strong currents around the frame.
        """
        if not self.model.region.is_masked:
            return None
        nearest = min(self.setup.layers, key=lambda layer: layer.depth)
        sheet = Currents(depth=nearest.depth, thickness=nearest.thickness)
        anywhere = {"sources": [sheet]} if self.setup.sources else {"sample": None}
        return self.refit(background=self.setup.background or 0, **anywhere)

    def trial(
        self, assumption: str, refit: Fit | None, cure: dict, remedy: str = "", advice: str = ""
    ) -> Trial:
        if refit is None:
            return Trial(assumption)
        if not self.setup.solver.takes_gaps and cure.keys() & {"background", "axis", "fit"}:
            cure = cure | {"method": "auto"}  # Such a method needs the plain, symmetric K.
            advice += ' It needs method="auto" (--method auto).'
        before = self.unchanged
        sigmas = float(np.sqrt(max(self.score(before) - self.score(refit), 0)))
        change = 0.0
        if sigmas and [m.shape for m in refit.read_outs] == [m.shape for m in before.read_outs]:
            changes = map(np.subtract, refit.read_outs, before.read_outs)
            change = scores.relative_change(changes, before.read_outs)
        # Another height changes the degrees of freedom through λ alone, which the score allows for.
        freed = 0.0 if assumption in ("height", "tilt") else max(refit.dof - before.dof, 0.0)
        power = max(scores.smooth_power(refit, refit.misfit) - self.floor**2, 0.0)
        left = power / (refit.noise_level**2 * self.chance_factor)
        return Trial(assumption, sigmas, change, cure, remedy, advice, freed, left)

    def best(self, *names: str, start: Estimate | None = None) -> Estimate:
        """The values of these parameters that fit best, found no more closely than advice needs."""
        search = Search(self, parameters_of(names, self.setup, self.fit))
        first = search.first(widely=start is None)
        if start is not None:
            first = start._replace(values=first.values | start.values)
        least_gain = scores.CHANCE**2 / 10
        found = search.descend(first, least_gain, 1 - _NEARLY)
        # A value that may become a cure must leave no misfit of its own.
        before = self.score(self.unchanged)
        # Without a mask, nothing shows how much of the residual is misfit. Take it to be most.
        least = (
            self.score(self.unmasked)
            if self.unmasked
            else self.score(self.unchanged, self.residual(self.unchanged) / 2)
        )
        may_be_cure = found.score < min((before + least) / 2, before - scores.CHANCE**2)
        return search.descend(found, least_gain) if may_be_cure else found


def free_height(tester: Tester) -> Iterator[Trial]:
    """What was fitted is not in doubt. A tilt is named only if a level sensor will not do."""
    fitted = tester.setup.unknown_parameters
    sensor = tester.model.sensor
    if {"height", "tilt"} <= {*fitted}:
        return
    level = tester.best("height")
    found = level.fit.problem.model.sensor
    remedy = f"a height of {found.height:.3g} m in place of {sensor.height:.3g} m"
    advice = "Give that height, or fit_height=True (--fit-height)."
    if abs(found.height) > abs(sensor.height):
        advice += " A sensor's blur also looks like more height; see psf (--psf)."
    trials = [tester.trial("height", level.fit, found.height_arguments(), remedy, advice)]
    if "height" not in fitted:  # The end of a search is no estimate.
        yield trials[0] if 1 / REACH < found.nearest / sensor.nearest < REACH else Trial("height")
    if "tilt" not in fitted:
        wedge = tester.best("height", "tilt", start=level)
        x, y = np.degrees(np.arctan(wedge.values["tilt"]))
        remedy = f"a tilt of {x:.2g}° along x and {y:.2g}° along y"
        advice = 'Give fit=["height", "tilt"] (--fit height,tilt), or a map of the heights.'
        cure = {"fit": list(dict.fromkeys(["height", "tilt", *tester.setup.fit]))}
        trials.append(tester.trial("tilt", wedge.fit, cure, remedy, advice))
        if _plainest(trials) is trials[-1]:
            yield trials[-1]


def free_mask(tester: Tester) -> Iterator[Trial]:
    """Tries masks that hold more of the current that a fit without any mask finds.

    Leaving the mask out is no trial: it would take up any misfit, whatever the cause. The masks of
    several sources are moved and grown together.
    """
    if tester.unmasked is None:
        return
    setup = tester.setup
    masks = [layer.sample for layer in setup.layers]
    given = setup.inside(masks[0].shape)
    power = tester.unmasked.strength

    def trial(
        assumption: str, others: list[Array], remedy: str, flags: str = "--mask", move: Any = None
    ) -> Trial:
        try:
            cure = setup.with_masks(others, move)
        except InputError:  # A mask or a contact has left the frame.
            return Trial(assumption)
        refit = None if np.array_equal(others, masks) else tester.refit(**cure)
        if tester.jc is not None and not tester.jc.all():  # Its zeros hold the old outline.
            cure["jc"] = np.where(tester.jc > 0, tester.jc, tester.jc.max())
        advice = f"`result.check().cure` holds that mask ({flags})."
        if "flip" in flags or "transpose" in flags:
            advice += " It may be the map that needs the flip; check which way its rows run."
        return tester.trial(assumption, refit, cure, remedy, advice)

    move, flags = _best_place(given, power)
    yield trial("mask position", list(map(move, masks)), "moving or turning the mask", flags, move)
    grown = ((n, [ndimage.binary_dilation(mask, iterations=n) for mask in masks]) for n in _GROWTHS)
    yield _plainest(
        trial("mask rim", others, f"growing the mask by {n} pixels", f"--mask-grow {n}")
        for n, others in grown
    )
    # Other faults also put current outside the mask, but with under half the usual |J| within it.
    strong = (power > np.mean(power[given]) / 4) & ~dilate(given)
    added = ndimage.binary_dilation(strong, iterations=max(_GROWTHS))
    added &= np.mean(added[~given]) <= 1 / 2  # More would come to leaving the mask out.
    wider = [mask | added for mask in masks]
    yield trial("mask", wider, "a mask that takes in the strong currents outside")


def free_contacts(tester: Tester) -> Iterator[Trial]:
    """Lets current enter and leave anywhere within a layer, by covering it with contacts."""
    layers = tester.setup.layers
    trials = []
    for index, layer in enumerate(layers):
        if isinstance(layer, Currents) and np.isfinite(layer.thickness):
            fed = replace(layer, contacts=_patches(layer.sample), known_currents=None)
            sources = (*layers[:index], fed, *layers[index + 1 :])
            refit = tester.refit(sample=None, thickness=0.0, sources=sources)
            remedy = "letting current enter and leave the plane at contacts"
            remedy += f" in source {index}" if len(layers) > 1 else ""
            advice = (
                "If it is fed through pads or vias within the frame, mark all of them: "
                "sources=[savart.Currents(sample=mask, contacts=labels)] (--contacts)."
            )
            trials.append(tester.trial("contacts", refit, {}, remedy, advice))
    if trials:
        yield max(trials, key=lambda trial: trial.sigmas)


def _patches(mask: Array) -> Array:
    """Cuts the mask along a square grid, and numbers the pieces. Small islands are left out."""
    side = max(2, round(np.sqrt(mask.sum() / _PATCHES)))
    conductors, _ = ndimage.label(mask)
    is_large = np.bincount(conductors.ravel())[conductors] > side**2 / 4
    rows, columns = np.indices(mask.shape) // side
    keys = np.ravel_multi_index((conductors, rows, columns), (conductors.max() + 1, *mask.shape))
    return np.unique(keys * (mask & is_large), return_inverse=True)[1].reshape(mask.shape)


def _best_place(mask: Array, power: Array) -> tuple[Apply, str]:
    """What turns and shifts the mask to hold most of the `power`, and the flags that do so."""
    reach = min(mask.shape) // 4
    shifts = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    # A lead looks the same all along itself. Among equal shifts, prefer the shortest.
    preference = 1 - 1e-4 * np.hypot(*shifts.T)
    places = []
    for transpose, flip in ORIENTATIONS:
        turned = _moved(transpose, flip, (0, 0), mask)
        if turned.shape == mask.shape:
            padded = np.pad(dilate(turned), reach, "edge").astype(float)
            held = signal.correlate(padded, power, "valid", "fft").ravel()[::-1] * preference
            rows, columns = shift = shifts[np.argmax(held)]
            steps = {"transpose": transpose, f"flip {flip}": flip}
            steps[f"shift {columns},{rows}"] = shift.any()
            flags = " ".join(f"--mask-{step}" for step, is_needed in steps.items() if is_needed)
            moved = partial(_moved, transpose, flip, shift)
            # A nearly symmetric sample fits a little better one way or another, just by chance.
            places.append((held.max() * (_NEARLY if transpose or flip else 1), moved, flags))
    return max(places, key=lambda place: place[0])[1:]


def _moved(transpose: bool, flip: str, shift: Any, values: Array) -> Array:
    turned = np.flip(values.T if transpose else values, tuple(map("yx".index, flip)))
    return ndimage.shift(turned, shift, order=0, mode="nearest")


def _plainest(trials: Iterable[Trial]) -> Trial:
    """The first of these ever richer trials that gains nearly as much as any."""
    gains = {trial: trial.sigmas**2 for trial in trials}
    return next(trial for trial, gain in gains.items() if gain >= _NEARLY * max(gains.values()))


def free_background(tester: Tester) -> Iterator[Trial]:
    """Outside a mask there is no current that could imitate a smooth field from elsewhere."""
    given = tester.setup.background
    if degrees := range(0 if given is None else given + 1, _HIGHEST_DEGREE + 1):
        yield _plainest(_background_trial(tester, degree) for degree in degrees)


def _background_trial(tester: Tester, degree: int) -> Trial:
    cure = {"background": degree}
    words = f"a background of degree {degree}", f"Give background={degree} (--background {degree})."
    return tester.trial("background", tester.refit(background=degree), cure, *words)


def free_offset(tester: Tester) -> Iterator[Trial]:
    """Without a mask only a uniform Bz shows, since it needs unlikely currents around the frame."""
    fit = tester.fit
    problem = fit.problem
    is_magnet = len(tester.setup.magnets) == len(fit.parts)
    if problem.noise.fits_offset or problem.learnt or not (problem.model.shows_offset or is_magnet):
        return
    uniform = np.ones(problem.data.shape)
    if is_magnet:  # Its own field averages to nearly zero, so a mean in the residual is an offset.
        if (
            scores.score_test(fit, [uniform], [0 * fit.solution.x], outside=False).sigmas
            > scores.CHANCE
        ):
            yield _background_trial(tester, 0)
        return
    imitation = problem.fit_to_uniform_field(scores.usual_lam(fit))
    step = scores.score_test(fit, [uniform], [imitation], outside=False)
    yield Trial(
        "background",
        step.sigmas,
        scores.change_in_j(fit, step) if step.sigmas > 1 else 0.0,
        {"applied_field": float(np.sum(tester.setup.applied_field) + step.amounts[0])},
        f"taking away {step.amounts[0]:.3g} {tester.setup.unit}",
        "If that is an offset, give applied_field (--applied-field). A wire beyond the frame looks "
        "the same, and needs a `sample` mask with background=1 (--mask, --background 1).",
    )


def free_axis(tester: Tester) -> Iterator[Trial]:
    """Tries the axes of a flipped or transposed map, and turns the best of them further."""
    if "axis" not in tester.setup.unknown_parameters:
        best = tester.best("axis")
        yield _axis_trial(tester, best.values["axis"], best.fit)


def _axis_trial(tester: Tester, axis: Array, fit: Fit | None) -> Trial:
    given = tester.setup.axis
    found = [",".join(f"{v:g}" for v in one) for one in np.atleast_2d(axis).round(3) + 0]
    advice = f"Give that as axis (--axis {' --axis '.join(found)})."
    for (transpose, flip), turned in reoriented(given).items():
        if np.linalg.norm(turned - axis) < np.linalg.norm(given - axis) / 4:
            mistakes = ["it is transposed (--transpose)"] if transpose else []
            mistakes += [f"{_FLIPS[flip]} (--flip {flip})"] if flip else []
            advice += f" A flipped map looks the same: check whether {' and '.join(mistakes)}."
            break
    if np.array_equal(given, (0, 0, 1)) and tester.setup.sources is None:
        advice += " A magnet along that direction looks the same: see savart.Magnet (--magnet)."
    return tester.trial("axis", fit, {"axis": axis}, f"the axis ({') and ('.join(found)})", advice)


def free_axis_without_mask(tester: Tester) -> Iterator[Trial]:
    """Under a wrong azimuth, currents spill into the regions that the right one leaves empty.

    So if another orientation makes J sparser, both are fitted within the outline that it shows.
    """
    setup = tester.setup
    others = list(reoriented(setup.axis).values())
    is_plain = len(setup.layers) == 1 and not setup.magnets
    if not (others and is_plain) or "axis" in setup.unknown_parameters:
        return
    spreads = _spreads_of_current(tester.fit, [setup.axis, *others])
    sparser = [
        axis
        for axis, spread in zip(others, spreads[1:], strict=True)
        if spread < _SPARSER * spreads[0]
    ]
    sparsest = tester.refit(axis=others[np.argmin(spreads[1:])]) if sparser else None
    if sparsest is None or (mask := guessed_mask(sparsest, 0, 0.1)) is None:
        yield Trial("axis")
        return
    search = Search(tester, [], **setup.with_masks([mask]))
    wrong = search.at({"axis": setup.axis})
    right = min((search.at({"axis": axis}) for axis in sparser), key=lambda found: found.score)
    if (turned := tester.refit(**right.values)) and wrong.fit and right.fit:
        gain = wrong.score - right.score
        # The outline must cost the new axis far less than the old, or nothing is really empty.
        is_empty = right.score - tester.score(turned) < gain / 2
        change = map(np.subtract, turned.read_outs, tester.fit.read_outs)
        yield replace(
            _axis_trial(tester, right.values["axis"], turned),
            sigmas=float(np.sqrt(max(gain, 0))) * is_empty,
            change=scores.relative_change(change, tester.fit.read_outs),
        )


def _spreads_of_current(fit: Fit, axes: list[Array]) -> list[float]:
    """Σ|J| / √Σ|J|², had the sensor each of these axes. The first is the one that it was given.

    A sensor along n reads a wave of Bz times n_z − i n·k/|k|, so the axis only filters J.
    """
    sensor = fit.problem.model.sensor
    stride = max(1, int(sensor.height_in_pixels / 2))
    currents = fit.read_outs[0][:, ::stride, ::stride].astype(np.float32)
    rows, columns = currents.shape[1:]
    padded = np.pad(currents, [(0, 0), (rows // 2,) * 2, (columns // 2,) * 2], "edge")
    modes = fft.rfft2(padded)
    size = padded.shape[1:]
    kx, ky = fft.rfftfreq(size[1], sensor.pixel[0]), fft.fftfreq(size[0], sensor.pixel[1])[:, None]
    scale = np.sign(sensor.height) / np.maximum(np.hypot(kx, ky), 1e-300)
    given, *_ = gains = [
        z - 1j * (x * kx + y * ky) * scale for x, y, z in np.reshape(axes, (-1, 3))
    ]
    spreads = []
    for gain in gains:
        factor = given * gain.conj() / (np.abs(gain) ** 2 + 1e-2)
        filtered = fft.irfft2(modes * factor.astype(np.complex64), size)
        j = np.hypot(*filtered[:, rows // 2 :, columns // 2 :][:, :rows, :columns], dtype=float)
        spreads.append(float(j.sum() / (np.linalg.norm(j) or 1.0)))
    return spreads


def free_direction(tester: Tester) -> Iterator[Trial]:
    """That of each magnet."""
    for name in tester.setup.magnets:
        best = tester.best(name)
        found = ",".join(f"{v:g}" for v in best.values[name].round(3) + 0)
        advice = f'Give that as its direction (--magnet {found}), or "fit".'
        cure = tester.setup.with_values(best.values)
        yield tester.trial("direction", best.fit, cure, f"a magnet along ({found})", advice)


def free_depth(tester: Tester) -> Iterator[Trial]:
    """That of each source but the nearest, whose depth is part of the height."""
    layers = tester.setup.layers
    for index in sorted(range(len(layers)), key=lambda index: layers[index].depth)[1:]:
        best = tester.best(f"depth_{index}")
        remedy = "a depth of {:.3g} m for source {}".format(*best.values.values(), index)
        cure = tester.setup.with_values(best.values)
        yield tester.trial("depth", best.fit, cure, remedy, "Give that as its depth.")


def free_kind(tester: Tester) -> Iterator[Trial]:
    """Currents within an outline cannot make the field of a flake that is magnetised in its plane.

    They are a magnet along z, so one that only leans is left to the trial of the axis.
    """
    (layer, *others), region = tester.setup.layers, tester.model.region
    is_plain = not others and isinstance(layer, Currents) and layer.contacts is None
    if not (is_plain and region.is_enclosed and scores.residual_structure(tester.fit) > _GROSS):
        return
    magnet = Magnet(sample=layer.sample, depth=layer.depth, thickness=layer.thickness)
    cure: dict[str, Any] = {"sample": None, "thickness": 0.0, "sources": (magnet,)}
    as_magnet = Tester(replace(tester.setup, **cure), tester.fit)
    best = as_magnet.best("direction")
    if abs((direction := best.values["direction"])[2]) < 1 / 2:
        found = ",".join(f"{v:g}" for v in direction.round(3) + 0)
        advice = (
            'Give sources=[savart.Magnet(direction="fit", sample=mask)] (--magnet fit). Currents '
            f"under a sensor along that direction look the same (--axis {found})."
        )
        cure["sources"] = (replace(magnet, direction="fit"),)
        trial = tester.trial("magnet", best.fit, cure, f"a magnet along ({found})", advice)
        yield replace(trial, change=1.0)


def free_anisotropy_field(tester: Tester) -> Iterator[Trial]:
    """An indicator reads Bz / (1 + |Bxy|/Bk)."""
    setup = tester.setup
    is_bz_map = tester.model.sensor.is_convolution and np.array_equal(setup.axis, (0, 0, 1))
    is_slab = any(np.isinf(layer.thickness) for layer in setup.layers)
    if not is_bz_map or setup.unit != "T" or is_slab or {"axis", "anisotropy_field"} & {*setup.fit}:
        return
    best = tester.best("anisotropy_field")
    if np.isinf(value := best.values["anisotropy_field"]):
        yield Trial("anisotropy_field")
        return
    advice = "If the sensor is a magneto-optical indicator, give that as anisotropy_field "
    words = f"an anisotropy field of {value:.3g} T", advice + "(--anisotropy-field)."
    yield tester.trial("anisotropy_field", best.fit, best.values, *words)


def make_trials(tester: Tester) -> list[Trial]:
    """Without a mask, other currents fit another height or a smooth field just as well.

    They fit another axis too, unless the map has several components or empty regions.
    """
    frees: list[Any] = [free_offset, free_axis_without_mask]
    if tester.model.region.is_masked:
        frees = [free_height, free_mask, free_contacts, free_background, free_axis]
        frees += [free_direction, free_depth, free_kind, free_anisotropy_field]
    elif tester.model.sensor.components > 1:
        frees = [free_axis]
    return [trial for free in frees for trial in free(tester)]
