"""The alternating direction method of multipliers, for a smooth objective plus split terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from savart._types import Apply, Array
from savart.solvers._linear import densify, norm, precision_of
from savart.solvers._normal_equations import NormalEquations, Recycler
from savart.solvers._problem import Problem
from savart.solvers.nonsmooth._splits import Split

# Maps the weights of LᵀL and of a bound's DᵀD to an approximate inverse of the whole matrix.
SplitPreconditioner = Callable[[float, float], Apply]

_RELAXATION = 1.7
_CHECK_EVERY = 10
_ADAPT_EVERY = 30
_LARGEST_VIOLATION = 0.007
_DENSE_ENTRIES = 4_000_000
_RECYCLED = 32


@dataclass
class _Term:
    """A split term, its copy z of Dx, and its multiplier u over the stiffness."""

    split: Split
    stiffness: float
    z: Array
    u: Array
    primal: float = np.inf
    dual: float = np.inf
    violation: float = 0.0

    def values(self, x: Array) -> Array:
        return self.split.operator.matvec(x).astype(self.z.dtype, copy=False)

    def pull(self, values: Array) -> Array:
        """stiffness · Dᵀ values, in an order that keeps SI values in range."""
        root = float(np.sqrt(self.stiffness))
        return self.split.operator.rmatvec(values * root) * root

    def update(self, x: Array, relaxation: float, measure: bool) -> Array:
        """Move z and u, and return the change in z − u."""
        values = self.values(x)
        target = relaxation * values + (1 - relaxation) * self.z + self.u
        z = self.split.nearest(target, self.stiffness).astype(values.dtype, copy=False)
        target -= z
        if measure:
            self.primal = norm(values - z) / (max(norm(values), norm(z), norm(target)) or 1.0)
            self.dual = norm(z - self.z) / (max(norm(target), 0.1 * norm(z)) or 1.0)
            self.violation = self.split.violation(values)
        change = (z - self.z) - (target - self.u)
        self.z, self.u = z, target
        return change

    def adapt(self, tolerance: float) -> bool:
        """Balance the two residuals, and stiffen a bound that is still broken."""
        broken = self.violation > _LARGEST_VIOLATION
        if broken or self.primal > max(8 * self.dual, tolerance):
            factor = 4.0
        elif self.dual > max(8 * self.primal, tolerance) and self.violation == 0:
            factor = 0.25
        else:
            return False
        self.stiffness *= factor
        self.u /= factor
        return True


class ADMM:
    """Minimises ‖Kx − b‖² + lam ‖Lx‖² + Σ f(Dx), from the start `x`.

    Boyd, Parikh, Chu, Peleato and Eckstein, Found. Trends Mach. Learn. 3, 1 (2011).
    """

    def __init__(
        self,
        problem: Problem,
        lam: float,
        splits: Sequence[tuple[Split, float]],
        x: Array,
        preconditioner: SplitPreconditioner | None,
    ) -> None:
        self._problem = problem
        self._normal = NormalEquations(problem.K, problem.L, lam)
        self._preconditioner = preconditioner
        # x alone stays in double precision: on a wide map its differences drown in its rounding.
        self.x, self._b = x.astype(float), problem.b.astype(precision_of(problem.K))
        starts = [split.operator.matvec(self.x).astype(self._b.dtype) for split, _ in splits]
        self._terms = [
            _Term(split, stiffness, start, np.zeros_like(start))
            for (split, stiffness), start in zip(splits, starts, strict=True)
        ]

    def run(self, tolerance: float, max_iterations: int) -> tuple[int, bool]:
        """The steps taken, and whether both residuals of every term fell to `tolerance`."""
        inner, inner_steps = self._inner_solver()
        residual, next_adaptation = self._residual(), _ADAPT_EVERY
        for step in range(1, max_iterations + 1):
            measure = step % _CHECK_EVERY == 0
            # Once a single inner step learns no more, over-relaxation amplifies its error.
            is_rough = self._preconditioner is not None and inner.is_full
            relaxation = 1.0 if is_rough else _RELAXATION
            for term in self._terms:
                residual += term.pull(term.update(self.x, relaxation, measure))
            if measure:
                if all(
                    max(t.primal, t.dual) <= tolerance and t.violation <= _LARGEST_VIOLATION
                    for t in self._terms
                ):
                    return step, True
                if step >= next_adaptation and any([t.adapt(tolerance) for t in self._terms]):  # noqa: C419
                    inner, inner_steps = self._inner_solver()
                    # Ever rarer changes keep the method convergent.
                    next_adaptation = step + max(_ADAPT_EVERY, step // 8)
                residual = self._residual()
            inner.improve(self.x, residual, inner_steps)
        return max_iterations, False

    def _residual(self) -> Array:
        K, x = self._problem.K, self.x
        residual = self._normal.residual(self._b - K.matvec(x), x)
        for term in self._terms:
            residual = residual + term.pull(term.z - term.u - term.values(x))
        return residual.astype(self._b.dtype)

    def _apply(self, x: Array) -> Array:
        product = self._normal(x)
        for term in self._terms:
            product += term.pull(term.split.operator.matvec(x))
        return product

    def _inner_solver(self) -> tuple[Recycler, int]:
        problem, size, dtype = self._problem, self.x.size, self._b.dtype
        on_penalty = [t.split.operator is problem.L for t in self._terms]
        weights = np.array([t.stiffness for t in self._terms])
        lam, bound = self._normal.lam + weights @ on_penalty, weights @ np.logical_not(on_penalty)
        if self._preconditioner is not None:
            precondition = self._preconditioner(lam, bound)
            return Recycler(self._apply, precondition, size, dtype, _RECYCLED), 1
        if size * max(size, problem.K.shape[0]) <= _DENSE_ENTRIES:
            return Recycler(self._apply, self._dense_inverse(), size, dtype, 1), 1
        # The problem's own preconditioner knows nothing of a bound.
        if problem.preconditioner is not None and not bound:
            return Recycler(self._apply, problem.preconditioner(lam), size, dtype, _RECYCLED), 3
        return Recycler(self._apply, np.array, size, dtype, _RECYCLED), 8

    def _dense_inverse(self) -> Apply:
        weighted = [(1.0, self._problem.K), (self._normal.lam, self._problem.L)]
        weighted += [(term.stiffness, term.split.operator) for term in self._terms]
        dense = ((weight, densify(operator)) for weight, operator in weighted if weight)
        matrix = np.asarray(sum(weight * part.T @ part for weight, part in dense))
        matrix[np.diag_indices_from(matrix)] += 1e-14 * np.trace(matrix)
        factor = scipy.linalg.cho_factor(matrix)
        return lambda residual: scipy.linalg.cho_solve(factor, residual, check_finite=False)
