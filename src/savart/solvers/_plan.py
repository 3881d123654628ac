"""Which solver suits a problem."""

from contextlib import suppress
from dataclasses import replace

import scipy.sparse

from savart.solvers._linear import is_identity, matrix_of, operator_norm
from savart.solvers._problem import Problem
from savart.solvers._solver import Solver
from savart.solvers.choice._rules import Rule
from savart.solvers.direct._cholesky import SparseCholesky, TooLargeError
from savart.solvers.direct._direct import Direct, dense_memory
from savart.solvers.krylov._cgne import CGNE
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._subspace import Subspace

_AUTO_MEMORY = 2**30


def plan(problem: Problem, lam: float | Rule, stepwise: bool) -> tuple[Problem, Solver]:
    """The solver for method="auto", and the problem with a preconditioner if one can be had."""
    small = dense_memory(problem) <= _AUTO_MEMORY
    if small and not stepwise:
        return problem, Direct(backend="dense")
    if problem.preconditioner is None and lam != 0:
        problem = replace(problem, preconditioner=_sparse_preconditioner(problem, stepwise))
    if not isinstance(lam, Rule):
        return problem, CGNE(stop=())
    # Without restarts, Golub-Kahan is sure to finish a small problem.
    return problem, GolubKahan() if small and problem.preconditioner is None else Subspace()


def _sparse_preconditioner(problem: Problem, stepwise: bool) -> SparseCholesky | None:
    K, L = matrix_of(problem.K), matrix_of(problem.L)
    if not scipy.sparse.issparse(L):
        return None
    # The exact factor would leave no steps to record or to stop.
    if scipy.sparse.issparse(K) and not stepwise:
        with suppress(TooLargeError):
            return SparseCholesky(K, L, max_memory=_AUTO_MEMORY)
    if not is_identity(problem.L):
        # ‖K‖²I + λLᵀL takes L's share out of the condition number.
        stand_in = operator_norm(problem.K) * scipy.sparse.identity(L.shape[1])
        with suppress(TooLargeError):
            return SparseCholesky(stand_in, L, max_memory=_AUTO_MEMORY)
    return None
