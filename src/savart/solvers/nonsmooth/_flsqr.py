"""The flexible hybrid LSQR, for a sparse x."""

from collections.abc import Iterator
from dataclasses import dataclass

from savart._errors import InputError
from savart._types import Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import is_identity, precision_of
from savart.solvers._solution import Solution
from savart.solvers.choice._rules import Rule
from savart.solvers.krylov._hybrid import Basis
from savart.solvers.nonsmooth._lplq import Majorised, State


@dataclass(frozen=True, kw_only=True)
class FLSQR(Majorised):
    """Minimise ‖Kx − b‖² + λ Σ|xᵢ|^q, by the flexible Golub-Kahan process.

    Each new direction is scaled by the size of the last x, so the subspace gathers where x is
    large. The projected problem has the reweighted penalty. λ is chosen as by `LpLq`, whose
    settings it shares, but for p.

    Chung and Gazzola, SIAM J. Sci. Comput. 41, S149 (2019).

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import FLSQR
    >>> savart.solve(np.eye(3), [0.1, 5, 0.2], method=FLSQR(), lam=2.0).x.round(1).tolist()
    [0.0, 4.0, 0.0]
    """

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        if not is_identity(problem.L):
            raise InputError("FLSQR seeks a sparse x, and takes no L. Use method='lplq'.")
        return super().solve(problem, lam)

    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        K = problem.K
        unscaled = Basis(problem.K.shape[1])
        left: Array | None = None
        while True:
            # After a restart or a breakdown, the misfit leads on to the minimiser.
            if left is None:
                left = state.span.misfit
                unscaled = Basis(K.shape[1])
            right = unscaled.add(K.rmatvec(left.astype(precision_of(K))))
            weights = state.penalty.weights
            if right is not None and weights is not None:
                right = right / weights**2
            left = None if right is None else state.span.add(right)
            yield
