"""The Golub-Kahan hybrid, and its generalised form for a prior covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._types import Apply, Array
from savart.solvers._base import Lam, Problem, Solution, Traits
from savart.solvers._least_squares import balance_of, is_minimum
from savart.solvers._linear import Gram, norm, operator_norm
from savart.solvers._normal_equations import NormalEquations
from savart.solvers.krylov._hybrid import GrowingSpan, SpanHybrid


@dataclass(frozen=True, kw_only=True)
class GolubKahan(SpanHybrid):
    """Hybrid LSQR: minimise ‖Kx − b‖² + λ‖Lx‖² on a growing subspace, choosing λ on the way.

    The subspace comes from Golub-Kahan bidiagonalisation with full reorthogonalisation. With a
    general L, a start guess or a preconditioner, each step also adds the objective's gradient,
    without which the iterates would not tend to the true minimiser.

    Rules see the whole problem: probes are bidiagonalised alongside b to estimate the trace.
    Only `WeightedGCV()` sees the projected problem, with the adaptive weight of Chung, Nagy and
    O'Leary, Electron. Trans. Numer. Anal. 28, 149 (2008), and needs no probes.

    Attributes
    ----------
    tolerance, max_iterations
        The relative error of x to aim for; a bound if L = I. A chosen λ must also have settled.
    stop
        Rules that may end the iteration sooner.
    trace, rng
        How to estimate the trace. Each probe costs as much as b does.
    history
        Whether to record each step.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import GolubKahan
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=GolubKahan())
    >>> case.error(solution.x) < 0.1
    True
    """

    def traits(self, lam: Lam) -> Traits:
        return Traits(needs_full_rank=True)

    def _span(self, problem: Problem) -> GrowingSpan:
        return _Bidiagonal(problem)


class _Bidiagonal(GrowingSpan):
    """The Golub-Kahan basis, enriched with gradients unless the problem is in its plain form."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        has_start = problem.x0 is not None
        self._enriched = not self._plain or has_start or problem.preconditioner is not None
        self._gradient = problem.K.rmatvec(problem.b.astype(self._dtype))
        self._lam: float | None = None
        self.is_trivial = not self._gradient.any()

    def grow(self, lam: float, precondition: Apply | None) -> None:
        if self._enriched and len(self.V.rows) and self._lam != lam:
            self.minimise(lam)
        if self._next is not None:
            self._next = self.add(self._problem.K.rmatvec(self._next.astype(self._dtype)))
        if self._enriched:
            self.add(precondition(self._gradient) if precondition else self._gradient)
        self._lam = None

    def minimise(self, lam: float) -> None:
        super().minimise(lam)
        normal = NormalEquations(self._problem.K, self._problem.L, lam)
        self._gradient = normal.residual(self.misfit, self.x)
        self._lam = lam

    def is_minimum(self, lam: float, tolerance: float) -> bool:
        # What remains of the gradient within the basis is rounding error.
        _, gradient = self.V.split(self._gradient)
        b, B, _ = self.projected()
        if norm(gradient) <= 4 * np.finfo(self._dtype).eps * norm(b @ B):
            return True
        return is_minimum(self._problem, self.x, lam, gradient, tolerance)


@dataclass(frozen=True, kw_only=True)
class GeneralisedGolubKahan(SpanHybrid):
    """Minimise ‖Kx − b‖² + λ xᵀC⁻¹x by products with C alone, never with its inverse or root.

    With x = Cz the penalty is zᵀCz, and the basis for z is kept orthonormal in that product. The
    solution holds z. `tolerance` bounds the relative error of x in the norm of the penalty.

    Chung and Saibaba, SIAM J. Sci. Comput. 39, S24 (2017).
    """

    covariance: LinearOperator

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        """The problem's K acts on x, and its L plays no part."""
        K = aslinearoperator(problem.K)  # SciPy's product KC keeps its factors in `args`.
        C = self.covariance
        balance = balance_of(operator_norm(Gram(K @ C @ K.H)), 1.0)
        bounds = 1e-14 * balance, 1e4 * balance
        in_z = replace(problem, K=K @ C, L=Gram(C), lam_bounds=bounds, x0=None)
        return super().solve(in_z, lam)

    def _span(self, problem: Problem) -> GrowingSpan:
        return _CovarianceSpan(problem, self.covariance.matvec)


class _CovarianceSpan(GrowingSpan):
    """The Golub-Kahan basis for z, orthonormal in the product uᵀCv."""

    def __init__(self, problem: Problem, metric: Apply) -> None:
        super().__init__(problem, metric)
        self.is_trivial = not self.V.length(self._back(problem.b))

    def grow(self, lam: float, precondition: Apply | None) -> None:
        if self._next is not None:
            self._next = self.add(self._back(self._next))

    def is_minimum(self, lam: float, tolerance: float) -> bool:
        _, gradient = self.V.split(self._back(self.misfit) - lam * self.x)
        return self.V.length(gradient) <= tolerance * lam * self.V.length(self.x)

    def _back(self, y: Array) -> Array:
        """Kᵀy. In the product uᵀCv, Kᵀ is the adjoint of the problem's operator KC."""
        return self._problem.K.args[0].rmatvec(y.astype(self._dtype))
