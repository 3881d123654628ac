"""A solution, seen as currents and their field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from savart._types import Array
from savart.imaging._problem import Problem
from savart.imaging.noise._spectrum import NoiseSpectrum
from savart.imaging.noise._survey import Survey, survey
from savart.solvers import Solution


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldSolution(Solution):
    """From a method that knows its `field` without K, and perhaps its `currents` without g."""

    field: Array
    currents: Array | None = None


class SingleSolution(Solution):
    """Found in single precision, whose operators are then at hand."""


class Maps(NamedTuple):
    """Stacks on the grid that hold what the data hold. `weights` is None for one everywhere."""

    data: Array
    predicted: Array
    known: Array
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Fit:
    """`wide` is g with its margins. `predicted` holds any background, whose mean is `offset`.

    `steps` span all rounds.
    """

    problem: Problem
    solution: Solution
    wide: Array
    predicted: Array
    dof: float
    steps: int
    offset: float = 0.0

    @classmethod
    def of(cls, problem: Problem, solution: Solution, earlier_steps: int = 0) -> "Fit":
        model, noise, lam, dof = problem.model, problem.noise, solution.lam, solution.dof
        g, steps = model.stream(solution.x), earlier_steps + solution.iterations
        if isinstance(solution, FieldSolution):
            return cls(problem, solution, g, solution.field, dof or 0.0, steps)
        dtype = np.float32 if isinstance(solution, SingleSolution) else np.float64
        field = model.field(dtype).matvec(solution.x).reshape(model.scan.shape).astype(float)
        weighting = noise.weighting(model, dtype)
        offset = 0.0
        if weighting.parameters:
            background = weighting.background(np.where(noise.used, problem.data - field, 0.0))
            field, offset = field + background, float(background.mean())
        if dof is None:
            dof = model.symbols.dof(noise.cover.known, lam / noise.cover.density)
            dof = min(dof, 0.99 * int(np.count_nonzero(noise.used)))
        return cls(problem, solution, g, field, dof + weighting.parameters, steps, offset)

    @property
    def g(self) -> Array:
        return self.problem.model.geometry.crop(self.wide)

    @cached_property
    def noise_level(self) -> float:
        """The standard deviation, from the residual."""
        spare = np.count_nonzero(self.problem.noise.used) - np.nan_to_num(self.dof)
        return float(np.linalg.norm(self._misfit.ravel()) / np.sqrt(max(spare, 1.0)))

    @cached_property
    def noise_gain(self) -> float:
        """How much more power than white noise the map's has, in the modes that the fit keeps."""
        if self.survey.noise.is_white:
            return 1.0
        white = self.problem.model.symbols.dof(self.problem.noise.used, self.solution.lam)
        return float(np.fmax(self.dof / white, 1.0))

    @property
    def score(self) -> float:
        """m log GCV, whose differences are those of χ²."""
        count = np.count_nonzero(self.problem.noise.used)
        spare = max(count - self.dof, 1.0)
        return float(2 * count * np.log((self.solution.residual + 1e-300) / spare))

    @cached_property
    def maps(self) -> Maps:
        """For data off the grid: the fit's field there, plus the binned residual."""
        model, noise = self.problem.model, self.problem.noise
        if model.scan.is_grid:
            return Maps(self.problem.data, self.predicted, noise.used, noise.weights)
        known, weights = noise.cover.known, 1.0 if noise.weights is None else noise.weights
        field = model.on_grid().matvec(self.solution.x)
        binned = model.scan.to_pixels(self._misfit * weights) / noise.cover.density
        field = field.reshape(binned.shape)
        return Maps(field + binned, field, known, None if known.all() else known.astype(float))

    @cached_property
    def survey(self) -> Survey:
        """The problem's, unless the data lie off the grid, where a fit shows them better."""
        problem, scan = self.problem, self.problem.model.scan
        if scan.is_grid:
            return problem.survey
        seen = survey(self.maps.data, None, problem.model, problem.measurement)
        seen = seen.denser(problem.noise.cover.density)
        in_time = NoiseSpectrum.along(scan, self._misfit)
        return seen if in_time.is_white or not seen.noise.is_white else replace(seen, noise=in_time)

    @property
    def _misfit(self) -> Array:
        noise, misfit = self.problem.noise, self.problem.data - self.predicted
        return misfit if noise.weights is None else np.where(noise.used, misfit * noise.weights, 0)
