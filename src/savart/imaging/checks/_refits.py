"""Fits a map again with one argument changed, and says whether that helps more than chance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from savart._errors import CodedWarning, InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._score_test import chance_factor, usual_lam
from savart.imaging.methods import resolve_method

CHANCE = 10.0  # in sigmas; smoothing and the staircase of a right mask give nearly as many
HARMLESS = 0.04  # a relative change in J
_LAM_MULTIPLES = np.geomspace(1e-6, 1e6, 121)
_MOST_STEPS = 60  # A refit that is cut short only understates its gain.
_FAR_LOWER = 0.6  # times the given height
_HUGE = 2.5  # times the given currents
_LEAST_NOISE = 0.002  # of the field; pixels cannot model a rim more closely
_BLUR = 1.0  # in pixels; finer changes in J come from the rim's place within a pixel


@dataclass(frozen=True, eq=False)
class Trial:
    """The outcome of setting one assumption of the model free. `Result.check` makes them.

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
    _finding: str = field(default="", repr=False)
    _advice: str = field(default="", repr=False)

    @property
    def matters(self) -> bool:
        """Whether the improvement is beyond chance, and the change in J is of note."""
        return self.sigmas > CHANCE and self.change > HARMLESS

    @property
    def _warning(self) -> CodedWarning:
        text = (
            f"{self._finding} fits the map better, by {self.sigmas:.0f} sigmas, and moves J by "
            f"{self.change:.0%}. {self._advice}"
        )
        return CodedWarning(self.assumption.split()[0], text, self.cure)


@dataclass(frozen=True, eq=False)
class Refit:
    """A fit with the arguments in `cure` changed. `gain` is the fall in χ², by GCV."""

    cure: dict[str, Any]
    gain: float = -np.inf
    currents: Array | None = None


class Refitter:
    """Makes smooth fits that all have the same resolution, and the outliers of the given `fit`."""

    def __init__(self, setup: Setup, fit: Fit) -> None:
        self.fit = fit
        self.model = fit.problem.model
        self.setup = replace(setup, height=self.model.sensor.height, penalty="smooth", jc=None)
        self.jc_has_zeros = setup.jc is not None and not setup.jc.all()
        self._lam = usual_lam(fit)
        self._method = resolve_method("hybrid", self._lam, max_iterations=_MOST_STEPS)

    def refit(self, **cure: Any) -> Refit:
        try:
            fit = self._solve(replace(self.setup, **cure))
        except InputError:  # There is no such sample or sensor.
            return Refit(cure)
        return Refit(cure, self._unchanged[0] - self._score(fit), fit.read_out)

    def has_huge_currents(self, refit: Refit) -> bool:
        """Whether it takes up the misfit with far larger currents."""
        currents = self._unchanged[1]
        return refit.currents is not None and relative_change(refit.currents, currents) > _HUGE

    def trial(self, assumption: str, refit: Refit, finding: str, advice: str) -> Trial:
        if refit.currents is None or not refit.gain > 0:
            return Trial(assumption)
        change = relative_change(refit.currents - self._unchanged[1], self._unchanged[1])
        return Trial(assumption, float(np.sqrt(refit.gain)), change, refit.cure, finding, advice)

    @cached_property
    def _unchanged(self) -> tuple[float, Array]:
        """The score and the currents of a refit that changes nothing."""
        fit = self._solve(self.setup)
        return self._score(fit), fit.read_out

    def _solve(self, setup: Setup) -> Fit:
        given = self.fit.problem
        model = setup.model(self.model.region.shape, self.model.sensor.positions)
        # Another sensor needs another λ for the same number of degrees of freedom.
        coverage = given.noise.coverage
        lams = self._lam * _LAM_MULTIPLES
        wanted = self.model.symbols.dof_per_pixel(coverage.known, self._lam / coverage.density)
        dofs = model.symbols.dof_per_pixel(coverage.known, lams / coverage.density)
        lam = float(np.exp(np.interp(-wanted, -dofs, np.log(lams))))
        problem = replace(
            given,
            model=model,
            measurement=replace(given.measurement, background=setup.background),
            learnt=(),
            progress=None,
            start=self.fit.start._replace(lam=lam),
            known_spectrum=self.fit.spectrum,
        )
        if abs(setup.height) < _FAR_LOWER * abs(self.setup.height):
            # If that is the true height, then the given fit has resolved far too little.
            spectrum = self.fit.spectrum_under(replace(problem, known_spectrum=None))
            problem = replace(problem, known_spectrum=spectrum)
            lam = problem.pilot_lam
        return Fit.of(problem, self._method.solve(problem, lam))

    def _score(self, fit: Fit) -> float:
        floor = _LEAST_NOISE * np.std(self.fit.predicted) * np.sqrt(fit.problem.noise.used.sum())
        solution = replace(fit.solution, residual=float(np.hypot(fit.solution.residual, floor)))
        scored = replace(fit, solution=solution, dof=fit.dof * self.fit.noise_excess)
        return scored.score / chance_factor(self.fit)


def relative_change(change: Array, currents: Array) -> float:
    scale = np.abs(currents).max() or 1.0
    sizes = [
        np.linalg.norm(ndimage.gaussian_filter(j / scale, (0, _BLUR, _BLUR), truncate=2))
        for j in (change, currents)
    ]
    return float(sizes[0] / (sizes[1] or 1.0))
