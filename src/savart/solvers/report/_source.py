"""The problem behind a solution, and the posterior that it defines."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from savart._checks import check_count, check_positive
from savart._errors import InputError, SavartWarning
from savart._types import Apply, Array, Seed
from savart.solvers._linear import LARGEST_ROOT, Gram, densify, norm, precision_of, stiffness
from savart.solvers._plan import fits_densely, preconditioned
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution
from savart.solvers.choice._stopping import Stop
from savart.solvers.direct._direct import Direct
from savart.solvers.direct._gsvd import is_singular, row_space, upper_triangle
from savart.solvers.krylov._cg import Recurrence
from savart.solvers.krylov._thrifty import Thrifty
from savart.solvers.statement._symmetric import rough_root

_SAMPLES, _MOST_STEPS, _TOLERANCE = 50, 5000, 0.01


@dataclass(frozen=True, eq=False)
class Origin:
    """
    Attributes
    ----------
    build
        Gives a problem with the solution's objective, and the linear map from its unknowns to x.
    data_and_misfit
        Gives the weighted data and their misfit.
    found
        The solution in real terms, with one λ.
    parts
        The real numbers in each datum.
    """

    build: Callable[[], tuple[Problem, Apply]]
    data_and_misfit: Callable[[], tuple[Array, Array]]
    found: Solution
    is_quadratic: bool
    parts: int = 1

    def dof(self) -> float:
        return self._dof(self.build()[0]) / self.parts

    def variance(self, noise: float | None, samples: int | None, rng: Seed) -> Array:
        if not self.is_quadratic:
            raise InputError(
                "The variance is that of the quadratic objective's minimum, which this solution is "
                "not. Solve again for noisy copies of b, and take the spread."
            )
        (problem, outward), lam = self.build(), self.found.lam
        if samples is not None:
            check_count("samples", samples)
        if noise is not None:
            check_positive("noise", noise)
            scale = noise**2 / self.parts
        elif (spare := problem.size - self._dof(problem)) >= 1:
            scale = self.found.residual**2 / spare
        else:
            raise InputError("The fit leaves no residual to tell the noise by. Give noise.")
        if samples is None and is_invertible(problem):
            return scale * np.asarray(sum(np.abs(outward(x)) ** 2 for x in _root(problem, lam).T))
        draws = _draws(problem, lam, samples or _SAMPLES, np.random.default_rng(rng))
        return (
            scale * np.asarray(sum(np.abs(outward(x)) ** 2 for x in draws)) / (samples or _SAMPLES)
        )

    def _dof(self, problem: Problem) -> float:
        dof, lam = self.found.dof, self.found.lam
        if dof is None and fits_densely(problem):
            dof = Direct(backend="dense").solve(problem, lam).dof
        elif dof is None:
            dof = Thrifty(stop=_Traced()).solve(preconditioned(problem), lam).dof
        return dof or 0.0


class _Traced(Stop):
    needs_dof = True

    def reached(self, step: object) -> bool:
        return False


class _WithLateTrace(Solution):
    @cached_property
    def dof(self) -> float | None:
        return vars(self)["_source"].dof() if "_source" in vars(self) else None


def attached(solution: Solution, origin: Origin, *, owes_dof: bool = False) -> Solution:
    """A copy that knows its origin. If it `owes_dof`, that is found when first asked for."""
    solution = _WithLateTrace(**vars(solution)) if owes_dof else replace(solution)
    vars(solution)["_source"] = origin
    if owes_dof:
        del vars(solution)["dof"]
    return solution


def is_invertible(problem: Problem) -> bool:
    """Whether KᵀK + λLᵀL is small enough to invert densely."""
    return fits_densely(problem) and problem.K.shape[1] <= LARGEST_ROOT


def _root(problem: Problem, lam: float) -> Array:
    """F with FFᵀ = (KᵀK + λLᵀL)⁻¹, apart from a null space that K and L share."""
    triangle = upper_triangle(np.vstack([densify(problem.K), np.sqrt(lam) * densify(problem.L)]))
    if not is_singular(triangle):
        return scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    seen = row_space(triangle)
    return scipy.linalg.solve_triangular(upper_triangle(triangle @ seen), seen.T, trans="T").T


def _draws(problem: Problem, lam: float, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Solutions for white noise in the data and in the penalty: their covariance is the inverse."""
    K, L, inverse = problem.K, problem.L, preconditioned(problem).preconditioner
    root = rough_root(L.square).T if isinstance(L, Gram) else L
    precondition, unfinished = inverse(lam) if inverse and lam else None, 0

    def normal(x: Array) -> Array:
        return K.rmatvec(K.matvec(x)) + lam * stiffness(L, x)

    for _ in range(count):
        in_data, in_penalty = (rng.standard_normal(A.shape[0], precision_of(K)) for A in (K, root))
        load = K.rmatvec(in_data) + np.sqrt(lam) * root.rmatvec(in_penalty)
        run, earlier, due = Recurrence(normal, load.astype(float), precondition), 0 * load, 4
        for step, x in enumerate(run, 1):
            if step == due:
                if norm(x - earlier) <= _TOLERANCE * norm(x):
                    break
                if step > _MOST_STEPS:
                    unfinished += 1
                    break
                earlier, due = x, step + max(4, step // 4)
        yield run.x
    if unfinished:
        warnings.warn(
            f"{unfinished} of {count} draws did not converge, so the variance is too small. Give "
            "solve a preconditioner.",
            SavartWarning,
            stacklevel=2,
        )
