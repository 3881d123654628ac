"""The Gauss-Newton search that finds the best values of any parameters, and their covariance.

The sources are fitted anew for each value, so the residual holds only what they cannot imitate. Its
derivatives are finite differences, and so a new parameter needs no operator of its own.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import savart.imaging.fitting._score_test as scores
from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging.fitting._parameters import Parameter
from savart.imaging.fitting._refit import Refitter

_DIFFERENCE = 0.06  # the step of a finite difference
_LONGEST_STEP = 0.4
_MOST_ROUNDS, _ROUGH_STEPS = 10, 2
_WITH_BIAS = 2.5  # Smoothing adds a bias that grows with the error from noise, to this multiple.
_MOST_DESCENTS = 5
_HUGE = 2.5  # times the given currents
_CLEAR_RISE = 25.0  # in χ²; the scores themselves scatter by nearly half of this


class Estimate(NamedTuple):
    """Values of the parameters by name, with the fit and its score, which is infinite if none."""

    values: dict[str, Any]
    fit: Any
    score: float


class Search:
    """Each fit is made with the further `changes` to the refitter's arguments."""

    def __init__(
        self,
        refitter: Refitter,
        parameters: Sequence[Parameter],
        progress: Progress = lambda stage: None,
        **changes: Any,
    ) -> None:
        self.parameters = parameters
        self._refitter = refitter
        self._progress = progress
        self._changes = changes
        self._jacobian = np.zeros((0, 0))

    def at(self, values: dict[str, Any], near: Fit | None = None) -> Estimate:
        refitter = self._refitter
        self._progress("Fitting the " + " and the ".join(values).replace("_", " "))
        changes = refitter.setup.with_values(values, **self._changes)
        fit = refitter.refit(near, **changes)
        # Under too high a sensor or one that is nearly blind, huge currents can take up any misfit.
        is_higher = abs(values.get("height", 0)) > abs(refitter.model.sensor.height)
        if fit and (is_higher or ("axis" in values and not refitter.setup.magnets)):
            sizes = scores.relative_change(fit.read_outs, refitter.fit.read_outs)
            fit = None if sizes > _HUGE else fit
        return Estimate(values, fit, refitter.score(fit) if fit else np.inf)

    def first(self, *, widely: bool = True) -> Estimate:
        """The best of the guess and, if it looks `widely`, of each parameter's other starts."""
        guesses = {one.name: one.guess for one in self.parameters}
        if self._changes:
            best = self.at(guesses)
        else:
            unchanged = self._refitter.unchanged
            best = Estimate(guesses, unchanged, self._refitter.score(unchanged))
        for parameter in self.parameters if widely else ():
            others = [self.at(best.values | {parameter.name: one}) for one in parameter.starts()]
            best, *others = sorted([best, *others], key=lambda estimate: estimate.score)
            if parameter.has_narrow_minimum:
                best = self._deepest([best, *others][: None if self._changes else _MOST_DESCENTS])
        return best

    def _deepest(self, starts: list[Estimate]) -> Estimate:
        """Descend from each start in turn, until one leaves no structure in the residual."""
        ends = []
        for start in starts:
            ends.append(self.descend(start, scores.CHANCE**2))
            # A mask that was only guessed is so loose that a wrong value may leave little too.
            fit = None if self._changes else ends[-1].fit
            if fit and scores.residual_structure(fit) < scores.NOTABLE:
                break
        return min(ends, key=lambda estimate: estimate.score)

    def descend(self, start: Estimate, least_gain: float = 1.0, share: float = 0.0) -> Estimate:
        """Go on until a step would gain under `least_gain` in χ², plus a `share` of all so far."""
        here = start
        short_steps = 0
        for _ in range(_MOST_ROUNDS if start.fit else 0):
            size = sum(one.size for one in self.parameters)
            self._jacobian = np.array([self._derivative(here, unit) for unit in np.eye(size)])
            step, gain = self._newton_step(here)
            if gain < least_gain:
                break
            short_steps += np.abs(step).max() < _LONGEST_STEP
            step *= min(1, _LONGEST_STEP / np.abs(step).max())
            tries = (self.at(self.moved(here.values, step * f), here.fit) for f in (1, 0.3))
            before, here = here, next((one for one in tries if one.score < here.score), here)
            enough = least_gain + share * (start.score - here.score)
            is_near = np.abs(step).max() < 2 * _DIFFERENCE and self._newton_step(here)[1] < enough
            is_rough = share and short_steps == _ROUGH_STEPS
            if is_near or is_rough or before.score - here.score < enough:
                break
        return here

    def moved(self, values: dict[str, Any], step: Array) -> dict[str, Any]:
        pairs = zip(self.parameters, self.split(step), strict=True)
        return {one.name: one.moved(values[one.name], piece) for one, piece in pairs}

    def split(self, step: Array) -> list[Array]:
        """Each parameter's part of a step."""
        return np.split(step, np.cumsum([one.size for one in self.parameters])[:-1])

    def step_between(self, start: dict[str, Any], end: dict[str, Any]) -> Array:
        """The small step that leads from one set of values to another."""
        size = len(self._jacobian)
        slopes = [_flat(self.moved(start, 1e-4 * unit)) - _flat(start) for unit in np.eye(size)]
        return np.linalg.lstsq(np.transpose(slopes), 1e-4 * (_flat(end) - _flat(start)))[0]

    def spreads(self, best: Estimate) -> Array:
        """After `descend`: independent steps, as rows, that are each one standard error.

        Gauss-Newton overrates what the data hardly show, such as the part of the axis along a
        straight wire, because its derivatives have errors. So the score itself is probed, while the
        other directions take up what they can. Any shift of its minimum counts as an error too.
        """
        refitter = self._refitter
        residual = refitter.residual(best.fit)
        rise = refitter.score(best.fit, 1.001 * residual) - best.score
        curvatures, directions = np.linalg.eigh(self._jacobian @ self._jacobian.T)
        curvatures *= rise / (0.002 * residual @ residual)

        def profile(fit: Fit | None, others: Array) -> float:
            if fit is None:
                return np.inf
            left = refitter.residual(fit)
            return refitter.score(fit, left - others @ np.linalg.lstsq(others, left)[0])

        rows = []
        for index, direction in enumerate(directions.T):
            others = self._jacobian.T @ np.delete(directions, index, axis=1)
            length = max(2 * np.sqrt(_CLEAR_RISE / max(curvatures[index], 1e-3)), _DIFFERENCE)
            error = 1.0
            for reach in sorted({min(length, _LONGEST_STEP), _LONGEST_STEP}):
                ends = (self.moved(best.values, side * reach * direction) for side in (-1, 1))
                rises = np.array([profile(self.at(end, best.fit).fit, others) for end in ends])
                before, after = np.where(np.isinf(rises), rises[::-1], rises) - profile(
                    best.fit, others
                )
                if _CLEAR_RISE < before + after < np.inf:
                    shift = (before - after) / (2 * (before + after))
                    error = reach * np.hypot(_WITH_BIAS * np.sqrt(2 / (before + after)), shift)
                    break
            rows.append(error * direction)
        return np.array(rows)

    def _derivative(self, here: Estimate, unit: Array) -> Array:
        residual = self._refitter.residual
        for length in (_DIFFERENCE, -_DIFFERENCE):
            if there := self.at(self.moved(here.values, length * unit), here.fit).fit:
                return (residual(there) - residual(here.fit)) / length
        return 0 * residual(here.fit)

    def _newton_step(self, here: Estimate) -> tuple[Array, float]:
        """The step to the least residual if that were linear, and the gain in score."""
        residual = self._refitter.residual(here.fit)
        step = -np.linalg.lstsq(self._jacobian.T, residual, rcond=1e-3)[0]
        return step, here.score - self._refitter.score(here.fit, residual + step @ self._jacobian)


def _flat(values: dict[str, Any]) -> Array:
    return np.nan_to_num(np.concatenate([np.ravel(one) for one in values.values()]), posinf=0)
