"""The generalised Golub-Kahan hybrid, for a prior that is given by its covariance."""

from dataclasses import dataclass, replace

from scipy.sparse.linalg import LinearOperator

from savart._types import Apply, Array
from savart.solvers._linear import Gram, operator_norm
from savart.solvers._problem import Problem, balance_of
from savart.solvers._solution import Solution
from savart.solvers.choice._rules import Rule
from savart.solvers.krylov._hybrid import GrowingSpan, SpanHybrid


@dataclass(frozen=True, kw_only=True)
class GeneralisedGolubKahan(SpanHybrid):
    """Minimise ‖Kx − b‖² + λ xᵀC⁻¹x by products with C alone, never with its inverse or root.

    With x = Cz the penalty is zᵀCz, and the basis for z is kept orthonormal in that product. The
    solution holds z. `tolerance` bounds the relative error of x in the norm of the penalty.

    Chung and Saibaba, SIAM J. Sci. Comput. 39, S24 (2017).
    """

    covariance: LinearOperator

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        """The problem's K acts on x, and its L plays no part."""
        K, C = problem.K, self.covariance
        balance = balance_of(operator_norm(Gram(K @ C @ K.H)), 1.0)
        bounds = 1e-14 * balance, 1e4 * balance
        in_z = replace(problem, K=_Spread(K, C), L=Gram(C), lam_bounds=bounds)
        return super().solve(in_z, lam)

    def _span(self, problem: Problem, b: Array, x0: Array | None = None) -> GrowingSpan:
        return _InMetric(problem, b, self.covariance.matvec)


class _Spread(LinearOperator):
    """KC. Its `back` is Kᵀ, which is its adjoint in the product uᵀCv."""

    def __init__(self, K: LinearOperator, C: LinearOperator) -> None:
        super().__init__(K.dtype, K.shape)
        self._whole, self.back = K @ C, K.rmatvec

    def _matvec(self, z: Array) -> Array:
        return self._whole.matvec(z)

    def _rmatvec(self, y: Array) -> Array:
        return self._whole.rmatvec(y)


class _InMetric(GrowingSpan):
    def __init__(self, problem: Problem, b: Array, metric: Apply) -> None:
        super().__init__(problem, b, metric)
        self.is_trivial = not self.V.length(self._back(b))

    def grow(self, lam: float, precondition: Apply | None) -> None:
        if self._next is not None:
            self._next = self.add(self._back(self._next))

    def is_minimum(self, lam: float, tolerance: float) -> bool:
        _, gradient = self.V.split(self._back(self.misfit) - lam * self.x)
        return self.V.length(gradient) <= tolerance * lam * self.V.length(self.x)

    def _back(self, y: Array) -> Array:
        return self._problem.K.back(y.astype(self._dtype))
