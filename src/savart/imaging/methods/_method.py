"""What a method is."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from savart._types import Array
from savart.imaging._fit import FieldSolution
from savart.imaging._problem import Problem
from savart.imaging.model._model import Model
from savart.solvers import Rule, Solution, Solver, Status


class Method(ABC):
    """
    Attributes
    ----------
    open_edges
        What it makes of open edges.
    takes_gaps
        Whether it can do without some pixels, and so reject outliers and take scattered points.
    takes_start
        Whether it is the quicker for starting from a like map's solution.
    takes_priors
        Whether a prior may go on from its solution.
    is_linear
        Whether its currents are linear in the data, at a fixed λ.
    gives_currents
        Whether it finds J without differentiating g.
    glances
        Whether it needs the map's spectrum for the report alone.
    uses_blas
        Whether it gains from the threads of BLAS, which otherwise slow the transforms.
    """

    open_edges = "open"
    takes_gaps = is_linear = True
    takes_start = takes_priors = gives_currents = glances = uses_blas = False

    def __init__(self, given: str | Solver, lam: float | Rule, **settings: Any) -> None:
        self.name, self._settings = given, settings

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        if not problem.model.geometry.resolves_nothing:
            return self._solve(problem, lam)
        return FieldSolution(
            x=np.zeros(problem.model.size),
            lam=np.inf,
            iterations=0,
            status=Status.LAM_AT_UPPER_END,
            residual=float(np.linalg.norm(problem.data[problem.noise.used])),
            penalty=0.0,
            field=np.zeros(problem.data.shape),
        )

    @abstractmethod
    def _solve(self, problem: Problem, lam: float | Rule) -> Solution: ...

    def prepare(self, model: Model) -> None:
        """Build what the model keeps for any solve, while the data are still being looked at."""
        return

    def polish(self, problem: Problem, solution: Solution) -> Solution:
        """Finish a solution that was good enough to look for outliers in."""
        return solution

    def filter_for(self, problem: Problem) -> Any:
        """The `Filter` by which it solves this problem, if it does so by one."""
        return None

    def share_kept(self, gain: Array, cost: Array, kx: Array, ky: Array, lam: float) -> Array:
        """How much the fit keeps of each wave, given the symbols of KᵀK and LᵀL."""
        return gain / (gain + lam * cost)


def excused(solution: Solution, b: Array) -> Solution:
    """The penalty leaves a uniform current free. If that is all there is, no λ is too large."""
    is_explained = solution.residual < 0.9 * np.linalg.norm(b)
    if solution.status == Status.LAM_AT_UPPER_END and is_explained:
        return replace(solution, status=Status.CONVERGED)
    return solution
