"""Any solver as a method. It is given the problem in the form that its `Traits` ask for."""

from dataclasses import replace
from typing import Any

import numpy as np
from pylops import FunctionOperator

from savart import solvers
from savart._errors import InputError
from savart._types import Array
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging.methods._method import Method, allow_uniform_current
from savart.operators import Stacked
from savart.solvers import Rule, Solution, Solver, Subspace, Traits

_OVERSMOOTHING = 1e3  # times the guess at λ


class AdaptedSolver(Method):
    uses_blas = True

    def __init__(self, solver: Solver, lam: float | Rule) -> None:
        self._solver: Any = solver
        self._traits = traits = Traits.of(solver, lam)
        self.open_edges = "closed" if traits.needs_symmetry else "open"
        self.penalty = traits.penalty
        self.takes_gaps = not traits.needs_symmetry
        self.is_linear = self.takes_priors = traits.linear

    def _solve(self, problem: ImagingProblem, lam: float | Rule) -> Solution:
        matrices = problem.matrices(np.float64, lam)
        solver = self._solver
        model = problem.model
        lam = problem.with_floors(lam, matrices.lam_guess)
        if self._traits.needs_symmetry:
            matrices = _square_system(problem, matrices)
        elif not self._traits.penalised and model.region.boundary == "open":
            solver, matrices = _with_smoothing_steps(solver, matrices)
        elif self._traits.needs_full_rank:
            for constant in model.free_constants():
                matrices = _pinned(matrices, constant)
        return allow_uniform_current(solver.solve(matrices, lam), matrices.b)


def _with_smoothing_steps(solver: Any, matrices: solvers.Problem) -> tuple[Any, solvers.Problem]:
    """For a solver that regularises by stopping early, with open edges.

    Plain steps would put everything into the outermost cells, which each stand for a half-infinite
    strip. Steps that each solve an oversmoothed problem regularise as the penalty would.
    """
    if getattr(solver, "preconditioner", ...) is not None or not matrices.preconditioner:
        return solver, matrices
    assert matrices.lam_guess
    lam = _OVERSMOOTHING * matrices.lam_guess
    solver = replace(solver, preconditioner=matrices.preconditioner(lam))
    if matrices.x0 is None:  # No step would ever move the currents that have no field.
        matrices = replace(matrices, x0=Subspace(tolerance=1e-3).solve(matrices, lam).x)
    return solver, matrices


def _square_system(problem: ImagingProblem, matrices: solvers.Problem) -> solvers.Problem:
    """The symmetric system whose data are the field over the sample alone."""
    model = problem.model
    shape = model.region.shape
    fits_background = problem.measurement.background is not None or problem.measurement.lines
    if model.region.has_margins:
        raise InputError("method='cg' needs a symmetric K, so closed edges. Use method='cgne'.")
    source, *others = model.sources
    if others or source.extra_unknowns or source.direction[2] != 1 or not model.sensor.is_level:
        raise InputError(
            "method='cg' needs a symmetric K, so one plain source under a level sensor. Use "
            "method='cgne' or 'hybrid'."
        )
    if problem.noise.weights is not None or problem.data.shape != (1, *shape) or fits_background:
        raise InputError(
            "method='cg' needs a symmetric K, so one complete map with no noise map or "
            "background. Use method='cgne' or 'hybrid'."
        )

    def apply(x: Array) -> Array:
        return model.unknowns([matrices.K.matvec(x).reshape(shape)])

    K = FunctionOperator(apply, apply, model.size)
    b = model.unknowns([matrices.b.reshape(shape)])
    return solvers.Problem(K=K, b=b, L=matrices.L, x0=matrices.x0, truth=matrices.truth)


def _pinned(matrices: solvers.Problem, constant: Array) -> solvers.Problem:
    """Add a row to L for a constant that neither K nor L sees. It changes no current."""
    L = matrices.L
    generic = np.random.default_rng(0).standard_normal(constant.size)
    norm_of_L = np.linalg.norm(L.matvec(generic)) / np.linalg.norm(generic)
    if np.linalg.norm(L.matvec(constant)) > 1e-9 * norm_of_L * np.linalg.norm(constant):
        return matrices
    row = constant * norm_of_L / constant.size
    pin = FunctionOperator(lambda x: np.atleast_1d(row @ x), lambda y: row * y, 1, row.size)
    return replace(matrices, L=Stacked(L, pin))
