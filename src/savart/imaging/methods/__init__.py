"""Runs a solver on an imaging problem, in the way that suits both."""

from typing import Any

from savart.imaging.methods._adapted import AdaptedSolver
from savart.imaging.methods._filters import FILTERS, FourierFilter
from savart.imaging.methods._hybrid import TunedHybrid
from savart.imaging.methods._method import Method
from savart.solvers import Fourier, Rule, Solver, resolve_solver

__all__ = ["FourierFilter", "Method", "resolve_method"]


def resolve_method(method: str | Solver, lam: float | Rule, **settings: Any) -> Method:
    """The solver comes from the same table, with the same `settings`, as in `savart.solve`.

    A name leaves the hybrid's tolerance and precision to the problem. An object keeps its own.
    """
    solver = resolve_solver(method, **settings)
    if isinstance(solver, Fourier) and solver.shape is None:
        return FILTERS[solver.window](str(method), lam)
    if method in ("auto", "hybrid"):
        return TunedHybrid(settings, may_filter=method == "auto")
    return AdaptedSolver(solver, lam)
