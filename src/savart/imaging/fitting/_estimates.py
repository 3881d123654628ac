"""Fits the parameters that the user has set free, and gives each its error.

A wrong height, tilt or axis puts false currents beyond the sample's rim (Feldmann's section 3.5).
So the true values are those for which the map is fitted best with nothing outside. Without a mask,
the outside is where a first fit finds little.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from savart._errors import CodedWarning
from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._setup import Setup
from savart.imaging._updates import Update, settle
from savart.imaging.fitting._parameters import Fitted, parameters_of
from savart.imaging.fitting._refit import Refitter
from savart.imaging.fitting._score_test import CHANCE
from savart.imaging.fitting._search import Estimate, Search
from savart.imaging.magnets._magnet import MagnetLayer
from savart.solvers import Auto

_MOST_ROUNDS = 4
REACH = 5.0  # the factor by which a height may differ from its guess
_LARGEST_ERROR = 0.2  # as a step; see `_parameters.py`
_LEAST_OUTSIDE = 0.05  # the share of the map that must be free of sources
_FAINT = 0.25  # the share of the field that may come from outside a mask that was guessed
_GIVE_A_MASK = "give a `sample` (--mask)"
_EXCHANGEABLE = CodedWarning(
    "undetermined",
    "The sensor's axis and the magnet's direction may be the other way round: one component of the "
    "field is exactly the same if they are exchanged. Give the one you know, and fit the other.",
)


class Estimates(NamedTuple):
    """The parameters by name, and `alternatives` that each lie one sigma from their values."""

    fitted: dict[str, Fitted]
    alternatives: tuple[dict[str, Any], ...] = ()
    warnings: tuple[CodedWarning, ...] = ()

    @property
    def values(self) -> dict[str, Any]:
        return {name: one.value for name, one in self.fitted.items()}


def fit_parameters(
    setup: Setup,
    problem: ImagingProblem,
    updates: Callable[[Setup], list[Update]],
    progress: Progress,
) -> Estimates:
    """It makes smooth fits by the default method, whatever is to follow."""
    return _Fitter(setup, problem, updates, progress).run()


class _Fitter:
    def __init__(
        self,
        setup: Setup,
        problem: ImagingProblem,
        updates: Callable[[Setup], list[Update]],
        progress: Progress,
    ) -> None:
        self._setup = replace(setup, penalty="smooth", jc=None, method="auto", lam="auto")
        if setup.magnets:  # An offset would look like a magnet outside the mask.
            self._setup = replace(self._setup, background=setup.background or 0)
        measurement = replace(problem.measurement, background=self._setup.background)
        self._problem = replace(problem, measurement=measurement)
        self._updates = updates
        self._progress = progress
        self._sensor = problem.model.sensor
        self._names = list(setup.unknown_parameters)
        self._reasons: dict[str, str] = {}  # why a parameter is not determined

    def run(self) -> Estimates:
        values = {}
        if "height" in self._names:  # Too low a height only blurs, but too great a one makes noise.
            values["height"] = self._sensor.lifted(0.5).height
        found = Estimates({})
        tried: dict[str, Any] = {}
        for count in range(_MOST_ROUNDS):
            refitter = self._refitter(values)
            if not count:
                guesses = parameters_of(self._setup.unknown_parameters, self._setup, refitter.fit)
            masks = self._masks(refitter.fit, is_first=not count)
            if not self._free:
                break
            if any(name in self._reasons for name in values):
                values = {name: values[name] for name in self._free}
                refitter = self._refitter(values)
            search = self._search(refitter, masks)
            start = search.first(widely=not count)
            best = search.descend(start, share=0.0 if count else 0.02)
            self._check(best, refitter, masks is not None and count > 0)
            values = best.values
            tried |= values
            # The noise, λ and any mask were found for the start, and so must be found anew.
            if not self._free or (
                count and np.abs(search.step_between(start.values, values)).max() < 0.1
            ):
                break
        if self._free:
            found = self._with_errors(search, best, refitter, masks)
        # The user made no guess at a direction, so the best that was found will do.
        kept = {name: value for name, value in tried.items() if name in self._setup.magnets}
        fitted = {
            one.name: Fitted(
                kept.get(one.name, one.guess), np.inf + one.error(one.guess, np.ones(one.size))
            )
            for one in guesses
        } | found.fitted
        warnings = tuple(
            _undetermined(name, why, fitted[name]) for name, why in self._reasons.items()
        )
        if {"axis", "direction"} <= {*self._free} and self._sensor.components == len(
            self._setup.layers
        ) == 1:
            warnings += (_EXCHANGEABLE,)
        return Estimates(fitted, found.alternatives, warnings)

    @property
    def _free(self) -> list[str]:
        return [name for name in self._names if name not in self._reasons]

    def _give_up(self, names: list[str], reason: str) -> None:
        self._reasons |= {name: reason for name in self._free if name in names}

    def _refitter(self, values: dict[str, Any]) -> Refitter:
        """A fringe would let in the currents that too low a height smears beyond the rim."""
        setup = self._setup.settled(values)
        model = setup.model(self._sensor.grid, self._sensor.given_points, exact=True)
        problem = replace(self._problem, model=model, start=None)
        fit = settle(problem, setup.solver, Auto(), self._updates(setup))
        if not (fit.spectrum.lam and fit.noise_level):
            self._give_up(self._names, "the map shows no source")
        return Refitter(setup, fit, exact=True)

    def _search(self, refitter: Refitter, masks: list[Any] | None) -> Search:
        parameters = parameters_of(self._free, refitter.setup, refitter.fit)
        changes = {} if masks is None else refitter.setup.with_masks(masks)
        return Search(refitter, parameters, self._progress, **changes)

    def _masks(self, fit: Fit, *, is_first: bool) -> list[Any] | None:
        """The masks, if one had to be guessed. The first guess is tighter, to cut off tails."""
        masks = [layer.sample for layer in self._setup.layers]
        for index, source in enumerate(fit.problem.model.sources):
            if self._free and np.mean(~source.region.inside) < _LEAST_OUTSIDE:
                is_magnet = isinstance(source, MagnetLayer)
                if not (is_first or is_magnet or _has_plateau(fit, index)):
                    self._give_up(
                        ["height"], f"the currents show no plateau with a rim; {_GIVE_A_MASK}"
                    )
                masks[index] = guessed_mask(fit, index, 0.25 if is_first and not is_magnet else 0.1)
                if masks[index] is not None:
                    return masks
                # Several components must agree with one another, and that needs no mask.
                names = [n for n in self._names if n != "axis" or self._sensor.components == 1]
                self._give_up(names, f"no part of the map is free of sources; {_GIVE_A_MASK}")
        return None

    def _check(self, best: Estimate, refitter: Refitter, is_mask_guessed: bool) -> None:
        if best.fit is None:
            self._give_up(self._names, "no fit is possible near the guess")
        elif is_mask_guessed and best.score > refitter.score(refitter.fit) + CHANCE**2 / 2:
            # A faint tail outside the mask passes for more height, but hardly turns a direction.
            added = np.sum(best.fit.misfit**2) - np.sum(refitter.fit.misfit**2)
            is_faint = added < _FAINT**2 * np.sum(best.fit.problem.weigh(best.fit.predicted) ** 2)
            turned = {"axis", *self._setup.magnets} if is_faint else set()
            names = [name for name in self._names if name not in turned]
            self._give_up(names, f"sources lie all over the map; {_GIVE_A_MASK}")
        elif "height" in best.values:
            ratio = best.fit.problem.model.sensor.nearest / self._sensor.nearest
            if not 1 / REACH < ratio < REACH:
                self._give_up(self._names, "the fit improves up to a height that is far off")

    def _with_errors(
        self, search: Search, best: Estimate, refitter: Refitter, masks: list[Any] | None
    ) -> Estimates:
        spreads = search.spreads(best)
        # Smoothing adds a tail to the sources, which the mask cuts off. So the result depends a
        # little on where the mask ends, and that belongs in its error.
        masks = masks or [layer.sample for layer in self._setup.layers]
        shifts = [np.zeros(len(spreads))]
        with_fringe = Refitter(refitter.setup, refitter.fit)
        # A wider mask would change the even flows between contacts, while a fringe does not.
        has_flows = [getattr(layer, "contacts", None) is not None for layer in self._setup.layers]
        pairs = zip(masks, has_flows, strict=True)
        wider = [m if m is None or is_fed else ndimage.binary_dilation(m) for m, is_fed in pairs]
        is_any_fixed = np.abs(spreads).max(axis=1).min() < _LARGEST_ERROR
        for pixels, given in enumerate((masks, wider) if is_any_fixed else (), 1):
            looser = Search(
                with_fringe, search.parameters, self._progress, **refitter.setup.with_masks(given)
            )
            moved = looser.descend(looser.at(best.values, best.fit), share=0.05)
            shifts.append(search.step_between(best.values, moved.values) / pixels)
        spreads = np.vstack([spreads, max(shifts, key=np.linalg.norm)])
        fitted = {}
        errors = search.split(np.linalg.norm(spreads, axis=0))
        for parameter, sigmas in zip(search.parameters, errors, strict=True):
            name = parameter.name
            value = best.values[name]
            error = parameter.error(value, sigmas)
            if sigmas.max() > _LARGEST_ERROR or np.isinf(error).any():
                self._give_up([name], "values far apart fit the map equally well")
            if name not in self._reasons:
                fitted[name] = Fitted(value, error)
        others = [search.moved(best.values, row) for row in spreads]
        others = [{name: other[name] for name in self._free} for other in others if self._free]
        for name, index in self._setup.magnets.items():
            if name in fitted and best.fit.parts[index].map.sum() < 0:  # Make the moment positive.
                fitted[name] = replace(fitted[name], value=-fitted[name].value)
                others = [{k: -v if k == name else v for k, v in one.items()} for one in others]
        return Estimates(fitted, tuple(others))


def guessed_mask(fit: Fit, index: int, share: float) -> Array | None:
    """A mask around all that is above this `share` of the peak; or None if it leaves too little."""
    model = fit.problem.model
    source = model.sources[index]
    steps = model.region.pixel[::-1]
    strength = _strength(fit, index)
    islands, _ = ndimage.label(strength > share * strength.max())
    strong = np.isin(islands, islands[strength > 2.5 * share * strength.max()])
    if isinstance(source, MagnetLayer) and strong.sum() > 3:  # A rim along M has no field.
        y, x = np.indices(strong.shape)
        sides = ConvexHull(np.argwhere(strong), qhull_options="QJ").equations
        strong = np.ones_like(strong)
        for a, b, offset in sides:
            strong &= a * y + b * x + offset < 0.5
    distance = ndimage.distance_transform_edt(~strong, sampling=steps)
    reach = max(2 * max(steps), abs(source.height_below(model.sensor)) / 2)
    mask = ndimage.binary_fill_holes(distance <= reach)
    return mask if strong.any() and np.mean(~mask) >= _LEAST_OUTSIDE else None


def _strength(fit: Fit, index: int) -> Array:
    """|J|. A magnet's map has streaks if its direction is wrong, so its field's slope is taken."""
    model = fit.problem.model
    maps = fit.read_outs[index]
    if isinstance(model.sources[index], MagnetLayer):
        field = model.alone(index).field_on_pixels(fit.parts[index].x).reshape(-1, *maps.shape[1:])
        maps = np.concatenate(np.gradient(field, axis=(1, 2)))
    return np.linalg.norm(ndimage.gaussian_filter(maps, (0, 1.5, 1.5)), axis=0)


def _has_plateau(fit: Fit, index: int) -> bool:
    """A broad current near the sensor has the same field as a thin one further off."""
    j = _strength(fit, index)
    sensor = fit.problem.model.sensor
    depths = ndimage.distance_transform_edt(j > 0.45 * j.max(), sampling=sensor.pixel[::-1])
    return bool(depths.max() >= abs(sensor.height))


def _undetermined(name: str, reason: str, kept: Fitted) -> CodedWarning:
    value = ", ".join(f"{one:.3g}" for one in np.ravel(kept.value))
    unit = {"height": " m", "anisotropy_field": " T"}.get(name, "")
    text = f"The data cannot fix the {name.replace('_', ' ')}: {reason}. "
    text += f"The result is for a guess, {value}{unit}."
    if name == "height":
        return CodedWarning("height_undetermined", text)
    return CodedWarning("undetermined", text)
