"""Smooth fits of one map under other assumptions, and a score by which they can be compared."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import savart.imaging.fitting._score_test as scores
from savart._errors import InputError
from savart._types import Apply, Array
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem, Start
from savart.imaging._setup import Setup
from savart.imaging._updates import Indicator, settle
from savart.imaging.methods import resolve_method
from savart.imaging.model._model import Model

_MOST_STEPS = 60  # for each source
_LOWER, _FAR_LOWER = 0.8, 0.6  # times the given height


class Refitter:
    """Makes smooth fits with other arguments, but with the noise model of the given `fit`.

    If it is `exact`, the masks get no fringe.
    """

    def __init__(self, setup: Setup, fit: Fit, *, exact: bool = False) -> None:
        self.fit = fit
        self.model = fit.problem.model
        self.jc = setup.jc
        self.setup = replace(setup, penalty="smooth", jc=None)
        self.floor = scores.least_misfit(fit)
        self.chance_factor = scores.chance_factor(fit)
        self._exact = exact

    @cached_property
    def unchanged(self) -> Fit:
        return self._solve(self.setup, self.fit)

    def refit(self, near: Fit | None = None, **changes: Any) -> Fit | None:
        """With other arguments, starting from a fit `near` by. None if they cannot be."""
        try:
            return self._solve(replace(self.setup, **changes), near or self.fit)
        except InputError:
            return None

    def residual(self, fit: Fit) -> Array:
        """That of the readings themselves, since an indicator's `factor` scales their noise."""
        return np.ravel(fit.misfit / fit.problem.factor)

    def score(self, fit: Fit, residual: Array | None = None) -> float:
        """m log GCV. A difference between two fits is like one in χ², less what chance gives."""
        count = np.count_nonzero(fit.problem.noise.used)
        length = np.linalg.norm(self.residual(fit) if residual is None else residual)
        spare = max(count - fit.dof * self.fit.noise_excess, 1.0)
        return float(2 * count * np.log(np.hypot(length, self.floor) / spare) / self.chance_factor)

    def _solve(self, setup: Setup, near: Fit) -> Fit:
        given = self.fit.problem
        sensor = self.model.sensor
        model = setup.model(sensor.grid, sensor.given_points, exact=self._exact)
        # A current that was imposed wrongly must not be blamed on something else.
        model = Model(model.sensor, (source.unconstrained() for source in model.sources))
        problem = replace(
            given,
            model=model,
            known_preconditioner=self._exact_inverse if _same_sources(model, self.model) else None,
            is_rough=True,
            measurement=replace(given.measurement, background=setup.background),
            learnt=(),
            progress=None,
            known_spectrum=self.fit.spectrum,
        )
        start: Start | None = near.start
        if _kinds(problem.model) != _kinds(self.model):
            problem, start = replace(problem, boundaries=(), balance=()), None
        lam = self._lam_for(problem)
        problem = replace(problem, start=start and start._replace(lam=lam))
        steps = _MOST_STEPS * len(self.model.sources)
        method = resolve_method("hybrid", lam, max_iterations=steps)
        if setup.anisotropy_field == self.setup.anisotropy_field:
            return Fit.of(problem, method.solve(problem, lam))
        indicator = Indicator(setup.anisotropy_field or np.inf)
        factor = indicator.factor(near.problem.model, near.solution.x)
        return settle(replace(problem, factor=factor), method, lam, [indicator])

    @cached_property
    def _exact_inverse(self) -> Apply | None:
        """Fields that cancel do so under any sensor, so one factorisation serves for all."""
        problem = replace(self.fit.problem, learnt=())
        lam = scores.usual_lam(self.fit)
        return problem.preconditioner(np.float64, lam) if problem.is_factorised else None

    def _lam_for(self, problem: ImagingProblem) -> float:
        """Keep the degrees of freedom, or a better λ would pass for a better sensor."""
        usual = scores.usual_lam(self.fit)
        coverage = self.fit.problem.noise.coverage
        low, high = problem.model.symbols.lam_bounds
        lams = np.geomspace(low / 1e3, high * 1e3, 150) * coverage.density
        wanted = self.model.symbols.dof_per_pixel(coverage.known, usual / coverage.density)
        dofs = problem.model.symbols.dof_per_pixel(coverage.known, lams / coverage.density)
        lam = float(np.exp(np.interp(-wanted, -dofs, np.log(lams))))
        # If the true height is far lower, then the given fit has resolved far too little.
        ratio = problem.model.sensor.height / self.model.sensor.height
        if share := float(np.interp(ratio, (_FAR_LOWER, _LOWER), (1, 0))):
            spectrum = self.fit.spectrum_under(replace(problem, known_spectrum=None))
            lam *= (usual * spectrum.lam / self.fit.spectrum.lam / lam) ** share
        return lam


def _same_sources(first: Model, second: Model) -> bool:
    return len(first.sources) == len(second.sources) and all(
        (a.size, a.depth, a.direction) == (b.size, b.depth, b.direction)
        and np.array_equal(a.region.inside, b.region.inside)
        for a, b in zip(first.sources, second.sources, strict=True)
    )


def _kinds(model: Model) -> list[bool]:
    """Whether each source's map is a stream function."""
    return [source.region.has_levels for source in model.sources]
