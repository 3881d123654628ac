"""Fits a map again with one argument changed, and says whether that helps more than chance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._setup import Setup
from savart.imaging.checks._score_test import (
    HARMLESS,
    chance_factor,
    least_misfit,
    relative_change,
    usual_lam,
)
from savart.imaging.methods import resolve_method

CHANCE = 10.0  # in sigmas; smoothing and the staircase of a right mask give nearly as many
_MOST_STEPS = 60  # A refit that is cut short only understates its gain.
_FAR_LOWER = 0.6  # times the given height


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
    _freed: float = field(default=0.0, repr=False)  # the number of parameters that it adds
    _fault: str = field(default="", repr=False)
    _remedy: str = field(default="", repr=False)
    _advice: str = field(default="", repr=False)

    @property
    def matters(self) -> bool:
        """Whether the improvement is beyond chance, and the change in J is of note."""
        return self.sigmas > CHANCE and self.change > HARMLESS

    @property
    def _gain(self) -> float:
        return self.sigmas**2

    @property
    def _code(self) -> str:
        return self.assumption.split()[0]


class Refitter:
    """Makes smooth fits that all have the same resolution, and the weights of the given `fit`."""

    def __init__(self, setup: Setup, fit: Fit) -> None:
        self.given = setup
        self.fit = fit
        self.model = fit.problem.model
        self.setup = replace(setup, height=self.model.sensor.height, penalty="smooth", jc=None)
        self._lam = usual_lam(fit)
        self._method = resolve_method("hybrid", self._lam, max_iterations=_MOST_STEPS)

    @cached_property
    def unchanged(self) -> Fit:
        return self._solve(self.setup, self.fit.problem.factor)

    @cached_property
    def unmasked(self) -> Fit | None:
        """Currents all over the frame can make any one map, so this fit leaves only the noise."""
        return self.refit(sample=None) if self.model.region.is_masked else None

    def refit(self, factor: Array | None = None, **cure: Any) -> Fit | None:
        """With other arguments, or another `factor` for an indicator. None if they cannot be."""
        try:
            setup = replace(self.setup, **cure)
            return self._solve(setup, self.fit.problem.factor if factor is None else factor)
        except InputError:
            return None

    def gain(self, refit: Fit | None) -> float:
        """The fall in χ², less what the freed parameters gain by chance."""
        return -np.inf if refit is None else self._score(self.unchanged) - self._score(refit)

    def trial(self, assumption: str, refit: Fit | None, cure: dict[str, Any], *words: str) -> Trial:
        """The `words` say what seems wrong, what was tried, and what the user should do."""
        if refit is None:
            return Trial(assumption)
        gain = self.gain(refit)
        freed = max(refit.dof - self.unchanged.dof, 0.0)
        if not gain > 0:
            return Trial(assumption, _freed=freed)
        currents = self.unchanged.read_out
        change = relative_change(refit.read_out - currents, currents)
        return Trial(assumption, float(np.sqrt(gain)), change, cure, freed, *words)

    def _solve(self, setup: Setup, factor: Array | float) -> Fit:
        given = self.fit.problem
        model = setup.model(self.model.region.shape, self.model.sensor.positions)
        # Another sensor needs another λ for the same number of degrees of freedom.
        coverage = given.noise.coverage
        lams = self._lam * np.geomspace(1e-6, 1e6, 121)
        wanted = self.model.symbols.dof_per_pixel(coverage.known, self._lam / coverage.density)
        dofs = model.symbols.dof_per_pixel(coverage.known, lams / coverage.density)
        lam = float(np.exp(np.interp(-wanted, -dofs, np.log(lams))))
        problem = replace(
            given,
            model=model,
            measurement=replace(given.measurement, background=setup.background),
            factor=factor,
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
        """m log GCV, for the readings themselves: an indicator's `factor` scales their noise."""
        count = np.count_nonzero(fit.problem.noise.used)
        residual = np.hypot(np.linalg.norm(fit.misfit / fit.problem.factor), least_misfit(self.fit))
        spare = max(count - fit.dof * self.fit.noise_excess, 1.0)
        return float(2 * count * np.log(residual / spare) / self._chance_factor)

    @cached_property
    def _chance_factor(self) -> float:
        return chance_factor(self.fit)
