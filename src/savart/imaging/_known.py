"""Imposes currents that the user knows, as Cx = d.

With A = KᵀK + λLᵀL and the free minimiser x, the minimiser under the constraint is
x + Z (CZ)⁻¹ (d − Cx), where Z = A⁻¹Cᵀ. So each known current costs one more solve.
"""

import numpy as np

from savart._types import Array
from savart.imaging._fit import MapSolution, Unimposed
from savart.imaging._imaging_problem import ImagingProblem
from savart.solvers import Posterior, Solution


class KnownCurrents:
    """For the rows C, and the `posterior` that solves with A."""

    def __init__(self, rows: Array, posterior: Posterior) -> None:
        self._rows = rows
        responses = np.array([posterior.solve(row) for row in rows])
        # Two constraints may say the same thing, such as all contacts of one conductor.
        self._gain = responses.T @ np.linalg.pinv(rows @ responses.T, 1e-9)

    def imposed(self, x: Array, values: Array | float = 0.0) -> Array:
        """The x nearby that has these `values`. An error of the fit must have zeros."""
        return x + self._gain @ (values - self._rows @ x)

    def left_free(self, weights: Array) -> Array:
        """The adjoint of `imposed`: the part of a sum over x that the constraints do not fix."""
        return weights - (weights @ self._gain) @ self._rows


def with_known_currents(problem: ImagingProblem, free: Solution) -> Solution:
    """λ stays that of the `free` fit, so a wrong current cannot change the resolution."""
    if problem.model.equality is None:
        return free
    rows, values = problem.model.equality
    normal = problem.normal_equations(np.float64, free.lam)
    x = KnownCurrents(rows, Posterior(normal)).imposed(free.x.astype(float), values)
    residual = float(np.linalg.norm(normal.K.matvec(x) - problem.weigh(problem.data)))
    penalty = float(np.linalg.norm(normal.L.matvec(x)))
    gain = float((x - free.x) @ normal(x - free.x))
    variance = free.residual**2 / np.count_nonzero(problem.noise.used)
    unimposed = Unimposed(rows @ free.x, gain, variance)
    return MapSolution.of(free, x=x, residual=residual, penalty=penalty, unimposed=unimposed)
