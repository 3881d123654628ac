"""The automatic solver, which factorises or iterates, whichever should cost less."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from savart._types import Apply, Seed
from savart.solvers._base import Lam, Problem, Rule, Solution, Status
from savart.solvers._least_squares import cached
from savart.solvers._linear import Gram, as_given, is_identity, matrix_of, sparse_square
from savart.solvers.direct._cholesky import SparseCholesky, TooLargeError
from savart.solvers.direct._direct import Direct, dense_memory
from savart.solvers.krylov._cg import CGNE
from savart.solvers.krylov._golub_kahan import GolubKahan
from savart.solvers.krylov._preconditioner import PenaltyPreconditioner
from savart.solvers.krylov._subspace import ScheduledSubspace, Subspace

AUTO_MEMORY = 2**30
# Costs are counted in multiplications by one entry of a dense matrix. Nothing is timed, so that
# the same problem always gets the same solver.
_CALL = 60_000  # the overhead of any product
_SPARSE_ENTRY = 3
_OPERATOR_ROW = 20
_DECOMPOSITION = 0.5  # times m · n · min(m, n)
# Iterating is tried if a decomposition costs as much as this many steps. The number is larger for
# a rule, whose trace probes take steps too, and which gains from the decomposition's exact trace.
_STEPS = 300
_STEPS_FOR_RULE = 3000


@dataclass(frozen=True)
class AutomaticSolver:
    """The solver behind method="auto". `settings` are for whichever solver it picks."""

    settings: dict[str, Any]
    columns: int = 1  # The right-hand sides share one decomposition.

    @property
    def is_stepwise(self) -> bool:
        """Whether the caller wants to record or stop the steps, so that it must iterate."""
        return "history" in self.settings or "stop" in self.settings

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        is_small = prefers_dense(problem, lam, self.columns)
        if is_small and not self.is_stepwise:
            return Direct(backend="dense", **self.settings).solve(problem, lam)
        hybrid = ScheduledSubspace if problem.preconditioner is None else Subspace
        if problem.preconditioner is None and lam != 0:
            # The exact factor would leave no steps to record or to stop.
            build = partial(_sparse_factor, problem)
            exact = None if self.is_stepwise else cached(problem, "factor", build)
            problem = replace(problem, preconditioner=exact) if exact else preconditioned(problem)
            hybrid = Subspace if exact else ScheduledSubspace
        solver: Any = hybrid(**self.settings)
        if not isinstance(lam, Rule):
            solver = CGNE(**{"stop": (), **self.settings})
        elif is_small and problem.preconditioner is None:
            solver = GolubKahan(**self.settings)  # It never restarts, so it is sure to finish.
        if self.is_stepwise or not fits_densely(problem):
            return solver.solve(problem, lam)
        # Give up and decompose once the steps have cost as much as that would.
        steps = min(_steps_worth(problem) // self.columns, solver.max_iterations)
        found = replace(solver, max_iterations=steps).solve(problem, lam)
        if found.status in (Status.MAX_ITERATIONS, Status.ILL_CONDITIONED):
            return Direct(backend="dense", **self.settings).solve(problem, lam)
        return found


def solve_automatically(problem: Problem, lam: Lam, rng: Seed) -> Solution:
    return AutomaticSolver({"rng": rng}).solve(problem, lam)


def prefers_dense(problem: Problem, lam: Lam, columns: int) -> bool:
    """Whether a dense decomposition suits the problem better than an iteration."""
    steps = columns * (_STEPS_FOR_RULE if isinstance(lam, Rule) else _STEPS)
    # Steps in single precision would lose digits that the decomposition keeps.
    is_single = problem.K.dtype == np.float32 and matrix_of(problem.K) is not None
    return fits_densely(problem) and (lam == 0 or is_single or _steps_worth(problem) < steps)


def fits_densely(problem: Problem) -> bool:
    return dense_memory(problem) <= AUTO_MEMORY


def preconditioned(problem: Problem) -> Problem:
    """The problem with a preconditioner for its L, unless it has one or needs none."""
    if problem.preconditioner is not None or is_identity(problem.L):
        return problem
    build = partial(PenaltyPreconditioner, problem.K, problem.L, AUTO_MEMORY)
    return replace(problem, preconditioner=cached(problem, "preconditioner", build))


def _sparse_factor(problem: Problem) -> Callable[[float], Apply] | None:
    """The exact inverse as a preconditioner, if K and L are sparse and it fits in memory."""
    K = matrix_of(problem.K)
    L = problem.L
    if scipy.sparse.issparse(K) and sparse_square(L) is not None:
        with suppress(TooLargeError):
            known = L if isinstance(L, Gram) else matrix_of(L)
            factor = SparseCholesky(K, known, max_memory=AUTO_MEMORY)
            # A ridge would hide the weakest modes from the test of convergence.
            return None if factor._shares_null_space else lru_cache(1)(factor)
    return None


def _steps_worth(problem: Problem) -> int:
    """How many steps of conjugate gradients cost as much as the dense decomposition."""
    K, L = problem.K, problem.L
    rows, columns = K.shape
    dense = _DECOMPOSITION * rows * columns * min(rows, columns)
    dense += sum(columns * _product_cost(A) for A in (K, L) if matrix_of(A) is None)
    return int(dense / (2 * (_product_cost(K) + _product_cost(L))))


def _product_cost(operator: LinearOperator) -> float:
    matrix = matrix_of(as_given(operator))
    if matrix is None:
        return _CALL + _OPERATOR_ROW * sum(operator.shape)
    return _CALL + (_SPARSE_ENTRY * matrix.nnz if scipy.sparse.issparse(matrix) else matrix.size)
