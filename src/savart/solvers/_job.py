"""One call of `solve`: a statement, its solver, and each right-hand side in turn."""

from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._adjoint import check_adjoint
from savart.solvers._linear import exact_root, generic_vector, norm, stiffness
from savart.solvers._methods import resolve_solver
from savart.solvers._plan import Planned, fits_densely, preconditioned, prefers_dense
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Status
from savart.solvers._solver import Solver, Traits
from savart.solvers.choice._rules import Auto, Rule, resolve_lam
from savart.solvers.choice._stopping import resolve_stops
from savart.solvers.krylov._cg import ConjugateGradients
from savart.solvers.krylov._generalised import GeneralisedGolubKahan
from savart.solvers.krylov._gmres import GMRES
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._iterative import Iterative
from savart.solvers.krylov._subspace import Subspace
from savart.solvers.nonsmooth._splitting import box_of
from savart.solvers.report._audit import audited
from savart.solvers.report._source import Origin, attached, is_invertible
from savart.solvers.statement._complex import for_real_parts, to_complex
from savart.solvers.statement._several import joined, resolve_lams, solve_several
from savart.solvers.statement._statement import Column, Statement
from savart.solvers.statement._symmetric import rough_root


class Job:
    """`settings` are for the solver. `steers` says that the caller gave the preconditioner."""

    def __init__(
        self,
        statement: Statement,
        method: str | Solver,
        lam: Any,
        settings: dict[str, Any],
        *,
        columns: int,
        steers: bool,
    ) -> None:
        self._statement, self._steers = statement, steers
        several = statement.penalties
        self._lams = resolve_lams(lam, len(several)) if several else [resolve_lam(lam)]
        self._solver: Any = resolve_solver(method, **settings)  # "auto" vets them as a hybrid's
        self._stops = resolve_stops(getattr(self._solver, "stop", None))
        if statement.is_complex:
            self._lams, self._solver = [*map(for_real_parts, self._lams)], _on_parts(self._solver)
        self._real_stops = resolve_stops(getattr(self._solver, "stop", None))
        self._traits = Traits.of(self._solver, self._lams[0])
        self._is_quadratic = self._traits.linear and self._traits.penalised
        self._problem, self._spread = statement.problem, None
        if method == "auto":
            given = {name: getattr(self._solver, name) for name in ("stop", "trace", "history")}
            given = {name: value for name, value in given.items() if value not in (None, False)}
            self._solver = Planned({**given, "rng": settings["rng"]}, columns)
        if statement.covariance is not None:
            self._take_covariance()
        if statement.is_whitened and isinstance(self._solver, GMRES):
            raise InputError("GMRES takes weights, but no noise_covariance. Use method='hybrid'.")
        if several and (self._traits.penalty != "smooth" or not self._traits.penalised):
            raise InputError(
                "Several penalties need a method that minimises their sum of squares. Use the "
                "default, or stack them into one L."
            )
        self._problem = replace(self._problem, memo={})

    def check_adjoints(self) -> None:
        if self._traits.needs_adjoint:
            check_adjoint("K", self._statement.problem.K)
            for L in self._statement.penalties or [self._statement.problem.L]:
                check_adjoint("L", L)

    def _take_covariance(self) -> None:
        solver, C = self._solver, self._statement.covariance
        assert C is not None
        if self._steers or self._traits.penalty != "smooth" or self._traits.bounded:
            raise InputError(
                "prior_covariance is a smooth penalty and its own preconditioner. Leave out "
                "penalty, bounds and preconditioner, or give L."
            )
        settings = None
        if isinstance(solver, Planned):
            both = self._problem, replace(self._problem, K=C)  # its root is a decomposition too
            is_dense = all(prefers_dense(problem, Auto(), solver.columns) for problem in both)
            settings = None if is_dense and not solver.is_stepwise else solver.settings
        elif isinstance(solver, Subspace | GolubKahan):
            settings = {field.name: getattr(solver, field.name) for field in fields(Iterative)}
        if settings is None:
            root = exact_root(C)
            self._problem, self._spread = self._statement.substituted(root), root.matvec
        else:
            self._solver, self._spread = GeneralisedGolubKahan(covariance=C, **settings), C.matvec

    def solve(self, column: Column) -> Solution:
        statement = self._statement
        problem = statement.pose(self._problem, column, self._spread)
        run = partial(self._run, _shifted(self._solver, column.x_ref))
        if statement.penalties:
            found = solve_several(problem, statement.penalties, self._lams, run)
        else:
            found = run(problem, self._lams[0])
        assert problem.lift is not None
        parts, stops = 1 + statement.is_complex, zip(self._real_stops, self._stops, strict=True)
        solution = replace(
            found,
            x=problem.lift(found.x),
            dof=found.dof and found.dof / parts,
            dof_error=found.dof_error and found.dof_error / parts,
            stopped_by=next((s for real, s in stops if real is found.stopped_by), found.stopped_by),
        )
        origin = Origin(
            partial(_objective, statement, column, found.lam),
            partial(_data_and_misfit, statement, column, solution.x),
            replace(found, lam=float(np.max(found.lam))),
            self._is_quadratic and found.status != Status.STOPPED_BY_RULE,
            parts,
        )
        is_planned = isinstance(self._solver, Planned) and not self._solver.is_stepwise
        owes_dof = is_planned and found.dof is None and fits_densely(problem)
        return attached(solution, origin, owes_dof=owes_dof)

    def _run(self, solver: Any, problem: Problem, lam: float | Rule) -> Solution:
        if problem.x0 is not None and _is_unseen(problem, problem.x0):
            problem = replace(problem, x0=None)
        if isinstance(solver, Subspace) and lam != 0:
            problem = preconditioned(problem)
        if isinstance(solver, ConjugateGradients) and self._steers and problem.preconditioner:
            inverse = problem.preconditioner(0.0 if isinstance(lam, Rule) else lam)
            solver = replace(solver, preconditioner=inverse)
        solution = solver.solve(problem, lam)
        if not (self._is_quadratic and isinstance(lam, Rule)):
            return solution
        is_in_z = isinstance(solver, GeneralisedGolubKahan)
        seen = replace(solution, x=solver.covariance.matvec(solution.x)) if is_in_z else solution
        return replace(solution, status=audited(problem, lam, seen))


def _is_unseen(problem: Problem, x: Array) -> bool:
    """Whether K and L both map x to rounding error, which a solver would take for a direction."""
    usual = generic_vector(problem.K) * norm(x)
    rounding = 1e3 * np.finfo(usual.dtype).eps
    return all(
        norm(apply(x.astype(usual.dtype))) <= rounding * norm(apply(usual))
        for apply in (partial(stiffness, problem.L), problem.K.matvec)
    )


def _on_parts(solver: Any) -> Any:
    """The solver for the real form of a complex problem."""
    if getattr(solver, "bounds", None) is not None:
        raise InputError("Complex numbers have no order, so no bounds. Leave them out.")
    if hasattr(solver, "groups"):  # so that the penalty sees the modulus
        solver = replace(solver, groups=2 * solver.groups)
    if getattr(solver, "rank", None):
        solver = replace(solver, rank=2 * solver.rank)
    if isinstance(solver, Iterative) and solver.stop is not None:
        solver = replace(solver, stop=[*map(for_real_parts, resolve_stops(solver.stop))])
    return solver


def _shifted(solver: Any, x_ref: Array | None) -> Any:
    if x_ref is None or getattr(solver, "bounds", None) is None:
        return solver
    box = box_of(solver.bounds, x_ref.size)
    return replace(solver, bounds=(box.lower - x_ref, box.upper - x_ref))


def _objective(statement: Statement, column: Column, lam: Any) -> tuple[Problem, Apply]:
    problem, spread = statement.problem, None
    if statement.covariance is not None:
        C = statement.covariance
        root = exact_root(C) if is_invertible(problem) else rough_root(C)
        problem, spread = statement.substituted(root), root.matvec
    if statement.penalties:
        problem = joined(problem, statement.penalties, lam)
    return statement.pose(problem, column, spread), partial(statement.outward, spread=spread)


def _data_and_misfit(statement: Statement, column: Column, x: Array) -> tuple[Array, Array]:
    problem = statement.pose(statement.problem, replace(column, x_ref=None), None)
    data, misfit = problem.b, problem.misfit(statement.real(x))
    return (to_complex(data), to_complex(misfit)) if statement.is_complex else (data, misfit)
