"""Hybrid GMRES, for a square K without an adjoint."""

from dataclasses import dataclass, replace

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._base import Lam, Problem, Solution, Status, Traits
from savart.solvers._inputs import is_transpose
from savart.solvers._linear import norm, symmetric_operator, to_complex, to_real
from savart.solvers.choice._stopping import Stagnation
from savart.solvers.krylov._hybrid import GrowingSpan, SpanHybrid


@dataclass(frozen=True, kw_only=True)
class GMRES(SpanHybrid):
    """Minimise ‖Kx − b‖² + λ‖Lx‖² on the span of b, Kb, K²b, …, choosing λ on the way.

    It never applies Kᵀ, and takes one product a step. It suits a K that is nearly symmetric, such
    as a blur. For others the span may miss the minimiser until it is nearly complete.

    Calvetti, Morigi, Reichel and Sgallari, J. Comput. Appl. Math. 123, 423 (2000).

    Attributes
    ----------
    tolerance, max_iterations
        Converged means that the last fifth of the steps has moved x by less than this share of
        it. A chosen λ must also have settled. Unless K is symmetric or the span complete, that is
        no proof of a minimum, and the status is "stopped_by_rule".
    stop, trace, rng, history
        As for `GolubKahan`. A preconditioner plays no part.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import GMRES
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=GMRES())
    >>> case.error(solution.x) < 0.1
    True
    """

    def traits(self, lam: Lam) -> Traits:
        return Traits(needs_adjoint=False)

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        K = problem.K
        if K.shape[0] != K.shape[1]:
            raise InputError(f"GMRES needs a square K, not {K.shape}. Use method='hybrid'.")
        if problem.observed is not None:
            raise InputError("GMRES needs all the data, but some weights are zero. Use 'hybrid'.")
        # Powers of K alone give its size well enough for the range of λ.
        forward = symmetric_operator(K.shape[0], K.matvec, K.dtype)
        solution = super().solve(replace(problem, K=forward, preconditioner=None), lam)
        is_partial = 0 < solution.iterations < K.shape[0] / problem.parts
        if solution.status == Status.CONVERGED and is_partial:
            weights = 1.0 if problem.weights is None else problem.weights
            bare = symmetric_operator(K.shape[0], lambda x: K.matvec(x) / weights, K.dtype)
            if not is_transpose("K", bare, bare.matvec):  # x may stall short of the minimum.
                stop = Stagnation(self.tolerance or 1e-300)
                return replace(solution, status=Status.STOPPED_BY_RULE, stopped_by=stop)
        return solution

    def _span(self, problem: Problem) -> GrowingSpan:
        return _Arnoldi(problem)


class _Arnoldi(GrowingSpan):
    """The Arnoldi basis of b, Kb, K²b, and so on."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._earlier: list[tuple[int, Array]] = []

    def grow(self, lam: float, precondition: Apply | None) -> None:
        weights = self._problem.weights  # They belong to the misfit, and must not shape x.
        for direction in self.U.rows[max(len(self.V.rows) - 1, 0) :]:
            before = len(self.V.rows)
            self.add(direction if weights is None else direction / weights)
            if len(self.V.rows) > before:
                if self._problem.parts == 2:  # A complex span holds iv whenever it holds v.
                    self.add(to_real(1j * to_complex(self.V.rows[-1])))
                return

    def is_minimum(self, lam: float, tolerance: float) -> bool:
        size = len(self.V.rows)
        self._earlier.append((size, self.x))
        moves = [norm(self.x - x) for then, x in self._earlier if then <= min(0.8 * size, size - 5)]
        return bool(moves) and moves[-1] <= tolerance * norm(self.x)
