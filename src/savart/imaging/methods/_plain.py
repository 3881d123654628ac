"""Any solver as a method: it is given the problem in the form that its traits ask for."""

from dataclasses import replace
from typing import Any

import numpy as np
from pylops import FunctionOperator, VStack

from savart import solvers
from savart._errors import InputError
from savart._types import Array
from savart.imaging._problem import Problem
from savart.imaging.methods._method import Method, excused
from savart.solvers import Rule, Solution, Solver, Subspace, Traits, resolve_solver

_OVERSMOOTHING = 1e3


class Plain(Method):
    uses_blas = True

    def __init__(self, given: str | Solver, lam: float | Rule, **settings: Any) -> None:
        super().__init__(given, lam)
        self._solver: Any = resolve_solver(given, **settings)
        self._traits = traits = Traits.of(self._solver, lam)
        self.open_edges = "closed" if traits.needs_symmetry else "open"
        self.takes_gaps = not traits.needs_symmetry
        self.is_linear = self.takes_priors = traits.linear

    def _solve(self, problem: Problem, lam: float | Rule) -> Solution:
        matrices, solver, model = problem.matrices(np.float64, lam), self._solver, problem.model
        lam = problem.guarded(lam, matrices.lam_guess)
        if self._traits.needs_symmetry:
            matrices = _over_the_sample(problem, matrices)
        elif not self._traits.penalised and model.edges == "open":
            # Plain steps would put all into the border cells, which stand for half-planes. Steps
            # that each solve an oversmoothed problem regularise as the penalty does.
            assert matrices.preconditioner
            assert matrices.lam_guess
            if getattr(solver, "preconditioner", ...) is None:
                stiff = _OVERSMOOTHING * matrices.lam_guess
                solver = replace(solver, preconditioner=matrices.preconditioner(stiff))
                if matrices.x0 is None:  # no step would move the currents that have no field
                    matrices = replace(
                        matrices, x0=Subspace(tolerance=1e-3).solve(matrices, stiff).x
                    )
        elif self._traits.needs_full_rank and model.geometry.has_free_constant:
            matrices = _grounded(matrices, model.unknowns(np.ones(model.wide.shape)))
        return excused(solver.solve(matrices, lam), matrices.b)


def _over_the_sample(problem: Problem, matrices: solvers.Problem) -> solvers.Problem:
    """The square system whose data are the field over the sample alone."""
    model, shape = problem.model, problem.model.geometry.shape
    is_fitted = problem.measurement.background is not None or problem.measurement.lines
    if model.geometry.has_margins:
        raise InputError("method='cg' needs a symmetric K, so closed edges. Use method='cgne'.")
    if problem.noise.weights is not None or problem.data.shape != (1, *shape) or is_fitted:
        raise InputError(
            "method='cg' needs a symmetric K, so one complete map with no noise map or "
            "background. Use method='cgne' or 'hybrid'."
        )

    def apply(x: Array) -> Array:
        return model.unknowns(matrices.K.matvec(x).reshape(shape))

    K, b = FunctionOperator(apply, apply, model.size), model.unknowns(matrices.b.reshape(shape))
    return solvers.Problem(K=K, b=b, L=matrices.L, x0=matrices.x0, truth=matrices.truth)


def _grounded(matrices: solvers.Problem, constant: Array) -> solvers.Problem:
    """With a row in L for the constant that neither K nor L sees. It changes no current."""
    trial = np.random.default_rng(0).standard_normal(constant.size)
    stiffness = np.linalg.norm(matrices.L.matvec(trial)) / np.linalg.norm(trial)
    if np.linalg.norm(matrices.L.matvec(constant)) > 1e-9 * stiffness * np.linalg.norm(constant):
        return matrices
    row = constant * stiffness / constant.size
    pin = FunctionOperator(lambda x: np.atleast_1d(row @ x), lambda y: row * y, 1, row.size)
    L = FunctionOperator(matrices.L.matvec, matrices.L.rmatvec, *matrices.L.shape)
    return replace(matrices, L=VStack([L, pin]))
