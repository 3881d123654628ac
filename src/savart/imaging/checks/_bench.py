"""Fits a map again with one argument changed, and says whether that helps more than chance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._problem import Start
from savart.imaging._setup import Setup
from savart.imaging.checks._nudge import chance_gain, usual_lam
from savart.imaging.methods import resolve_method
from savart.imaging.model._currents import differentiate
from savart.imaging.model._model import Model

CHANCE = 10.0  # sigmas; smoothing and the staircase of a right mask feign nearly as much
HARMLESS = 0.04  # a relative change in J
FITS_BETTER = "fits the map better"
_MULTIPLES = np.geomspace(1e-6, 1e6, 121)
_MOST_STEPS = 60  # a trial that is cut short only understates its gain
_FAR_LOWER, _WILD = 0.6, 2.5  # times the given height, and the given currents
_LEAST_NOISE = 0.002  # of the field; pixels model a rim no more closely
_BLUR = 1.0  # pixels; finer changes in J are those of the rim's place within a pixel


@dataclass(frozen=True, eq=False)
class Trial:
    """One assumption, set free.

    Attributes
    ----------
    assumption
        "height", "mask position", "mask rim", "mask", "background" or "axis".
    sigmas
        By how much the fit improves, as the root of the fall in χ² beyond what chance gives.
    change
        How far that moves J, as a share of its root mean square.
    cure
        The arguments of `savart.reconstruct` that fit best.
    """

    assumption: str
    sigmas: float = 0.0
    change: float = 0.0
    cure: Mapping[str, Any] = field(default_factory=dict, repr=False)
    _finding: str = field(default="", repr=False)
    _advice: str = field(default="", repr=False)

    @property
    def matters(self) -> bool:
        """Whether the improvement is beyond chance, and the change in J is of note."""
        return self.sigmas > CHANCE and self.change > HARMLESS

    @property
    def _words(self) -> str:
        return (
            f"{self._finding} {FITS_BETTER}, by {self.sigmas:.0f} sigmas, and moves J by "
            f"{self.change:.0%}. {self._advice}"
        )


@dataclass(frozen=True, eq=False)
class Refit:
    """`gain` is the fall in χ², by GCV."""

    cure: dict[str, Any]
    gain: float = -np.inf
    currents: Array | None = None


class Bench:
    """Each fit is smooth, at one resolution, and without the outliers of the given `fit`."""

    def __init__(self, setup: Setup, fit: Fit) -> None:
        self.fit, self.geometry, self._lam = fit, fit.problem.model.geometry, usual_lam(fit)
        self.setup = replace(setup, height=self.geometry.height, penalty="smooth", jc=None)
        self.jc_has_zeros = setup.jc is not None and not setup.jc.all()
        self._method = resolve_method("hybrid", self._lam, max_iterations=_MOST_STEPS)

    def refit(self, **cure: Any) -> Refit:
        try:
            fit = self._solve(replace(self.setup, **cure))
        except InputError:  # there is no such sample or sensor
            return Refit(cure)
        return Refit(cure, self._base[0] - self._score(fit), _currents(fit))

    def runs_wild(self, refit: Refit) -> bool:
        """Whether it takes up the misfit with far larger currents."""
        return refit.currents is not None and relative_change(refit.currents, self._base[1]) > _WILD

    def trial(self, assumption: str, refit: Refit, finding: str, advice: str) -> Trial:
        if refit.currents is None or not refit.gain > 0:
            return Trial(assumption)
        change = relative_change(refit.currents - self._base[1], self._base[1])
        return Trial(assumption, float(np.sqrt(refit.gain)), change, refit.cure, finding, advice)

    @cached_property
    def _base(self) -> tuple[float, Array]:
        fit = self._solve(self.setup)
        return self._score(fit), _currents(fit)

    def _solve(self, setup: Setup) -> Fit:
        given, model = self.fit.problem, Model(setup.loosen(setup.geometry(self.geometry.shape)))
        # Another sensor needs another λ to resolve as much.
        lams, used = self._lam * _MULTIPLES, given.noise.used
        share = given.model.symbols.shares(used, np.array(self._lam))
        lam = float(np.exp(np.interp(-share, -model.symbols.shares(used, lams), np.log(lams))))
        is_far = abs(setup.height) < _FAR_LOWER * abs(self.setup.height)
        problem = replace(
            given,
            model=model,
            measurement=replace(given.measurement, background=setup.background),
            weights=None,
            progress=None,
            start=Start(self.fit.wide, lam),
            surveyed=None if is_far else self.fit.survey,
        )
        if is_far:  # the given fit then resolved far too little
            lam = problem.sketch.lam
        return Fit.of(problem, self._method.solve(problem, lam))

    def _score(self, fit: Fit) -> float:
        floor = _LEAST_NOISE * np.std(self.fit.predicted) * np.sqrt(fit.problem.noise.used.sum())
        solution = replace(fit.solution, residual=float(np.hypot(fit.solution.residual, floor)))
        scored = replace(fit, solution=solution, dof=fit.dof * self.fit.noise_gain)
        return scored.score / chance_gain(self.fit)


def relative_change(change: Array, currents: Array) -> float:
    scale = np.abs(currents).max() or 1.0
    sizes = [
        np.linalg.norm(ndimage.gaussian_filter(j / scale, (0, _BLUR, _BLUR), truncate=2))
        for j in (change, currents)
    ]
    return float(sizes[0] / (sizes[1] or 1.0))


def _currents(fit: Fit) -> Array:
    return differentiate(fit.problem.model, fit.wide)
