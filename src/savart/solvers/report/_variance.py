"""The variance and the degrees of freedom of a solution, worked out after the solve."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from savart._checks import check_count, check_positive
from savart._errors import CodedWarning, InputError, warn_of
from savart._types import Apply, Array, Seed
from savart.solvers._automatic import fits_densely, preconditioned
from savart.solvers._base import Problem, Solution
from savart.solvers._linear import LARGEST_ROOT, densify
from savart.solvers._normal_equations import NormalEquations
from savart.solvers.choice._stopping import Stop
from savart.solvers.direct._direct import Direct
from savart.solvers.direct._gsvd import is_singular, row_space, upper_triangle
from savart.solvers.krylov._subspace import ScheduledSubspace
from savart.solvers.report._posterior import Posterior

_SAMPLES = 50


@dataclass(frozen=True, eq=False)
class SolvedProblem:
    """What a `Solution` keeps of its problem, to work out its variance and plots on demand.

    Attributes
    ----------
    build
        Gives a problem with the solution's objective, and the linear map from its unknowns to x.
    data_and_misfit
        Gives Wb and W(b − Kx).
    found
        The solution as the solver returned it, with a single λ.
    is_quadratic
        Whether x minimises a quadratic objective, and so has a Gaussian posterior.
    """

    build: Callable[[], tuple[Problem, Apply]]
    data_and_misfit: Callable[[], tuple[Array, Array]]
    found: Solution
    is_quadratic: bool

    def attach_to(self, solution: Solution, *, lazy_dof: bool = False) -> Solution:
        """A copy that knows this problem. With `lazy_dof`, its dof is computed on first use."""
        solution = _SolutionWithLazyDof(**vars(solution)) if lazy_dof else replace(solution)
        vars(solution)["_solved"] = self
        if lazy_dof:  # Without a stored value, the cached property takes over.
            del vars(solution)["dof"]
        return solution

    def dof(self) -> float:
        problem, _ = self.build()
        return self._dof(problem) / problem.parts

    def variance(self, noise: float | None, samples: int | None, rng: Seed) -> Array:
        if not self.is_quadratic:
            raise InputError(
                "The variance is that of the quadratic objective's minimum, which this solution is "
                "not. Solve again for noisy copies of b, and take the spread."
            )
        problem, to_x = self.build()
        lam = self.found.lam
        if samples is not None:
            check_count("samples", samples)
        if noise is not None:
            check_positive("noise", noise)
            scale = noise**2 / problem.parts
        elif (spare := problem.size - self._dof(problem)) >= 1:
            scale = self.found.residual**2 / spare
        else:
            raise InputError("The fit leaves no residual to tell the noise by. Give noise.")
        if samples is None and is_invertible(problem):
            squares = sum(np.abs(to_x(x)) ** 2 for x in _inverse_root(problem, lam).T)
            return scale * np.asarray(squares)
        return scale * _sampled_variance(problem, lam, to_x, samples or _SAMPLES, rng)

    def _dof(self, problem: Problem) -> float:
        dof, lam = self.found.dof, self.found.lam
        if dof is None and fits_densely(problem):
            dof = Direct(backend="dense").solve(problem, lam).dof
        elif dof is None:
            dof = ScheduledSubspace(stop=_AskForTrace()).solve(preconditioned(problem), lam).dof
        return dof or 0.0


class _AskForTrace(Stop):
    """Never stops, but makes the solver estimate the trace."""

    needs_dof = True

    def reached(self, step: object) -> bool:
        return False


class _SolutionWithLazyDof(Solution):
    @cached_property
    def dof(self) -> float | None:
        return vars(self)["_solved"].dof() if "_solved" in vars(self) else None


def is_invertible(problem: Problem) -> bool:
    """Whether KᵀK + λLᵀL is small enough to invert densely."""
    return fits_densely(problem) and problem.K.shape[1] <= LARGEST_ROOT


def _inverse_root(problem: Problem, lam: float) -> Array:
    """F with FFᵀ = (KᵀK + λLᵀL)⁻¹, apart from a null space that K and L share."""
    triangle = upper_triangle(np.vstack([densify(problem.K), np.sqrt(lam) * densify(problem.L)]))
    if not is_singular(triangle):
        return scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    seen = row_space(triangle)
    return scipy.linalg.solve_triangular(upper_triangle(triangle @ seen), seen.T, trans="T").T


def _sampled_variance(problem: Problem, lam: float, to_x: Apply, count: int, rng: Seed) -> Array:
    """The mean of |x|² over `count` draws of the posterior, for noise of unit variance."""
    inverse = preconditioned(problem).preconditioner
    normal = NormalEquations(problem.K, problem.L, lam, inverse(lam) if inverse and lam else None)
    posterior = Posterior(normal, max_change=0.01)
    squares = sum(np.abs(to_x(x)) ** 2 for x in posterior.draws(count, np.random.default_rng(rng)))
    if posterior.unconverged:
        text = (
            f"{posterior.unconverged} of {count} draws did not converge, so the variance is too "
            "small. Give solve a preconditioner."
        )
        warn_of([CodedWarning("variance_not_converged", text)], depth=3)
    return np.asarray(squares) / count
