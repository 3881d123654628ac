"""The alternating direction method of multipliers, for a smooth objective plus split terms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._least_squares import Problem
from savart.solvers._linear import Gram, densify, norm, precision_of
from savart.solvers._normal_equations import NormalEquations, Recycler

# Maps the weights of LᵀL and of a bound's DᵀD to an approximate inverse of the whole matrix.
SplitPreconditioner = Callable[[float, float], Apply]

_RELAXATION = 1.7  # Over-relaxation speeds up ADMM if its inner solves are accurate.
_CHECK_EVERY = 10
_ADAPT_EVERY = 30
_LARGEST_VIOLATION = 0.007  # of a bound, as a share of it
_DENSE_ENTRIES = 4_000_000  # Up to this size the inner system is factorised.
_RECYCLED = 32  # search directions that the inner solver keeps


@dataclass(frozen=True, eq=False)
class Split(ABC):
    """A term f(Dx) of the objective, with D its `operator`."""

    operator: LinearOperator

    @abstractmethod
    def nearest(self, values: Array, stiffness: float) -> Array:
        """The proximal map: the z that minimises f(z) + ρ‖z − values‖², with ρ the `stiffness`."""

    def violation(self, values: Array) -> float:
        """How far `values` break a bound that ADMM itself must meet, as a share of the bound."""
        return 0.0


def real_groups(problem: Problem, groups: int) -> int:
    """The number of real components in each vector (Lx)ᵢ, if L stacks `groups` blocks of rows.

    It is doubled for a complex problem, so that the penalty sees the modulus.
    """
    if isinstance(problem.L, Gram):
        raise InputError("This penalty weighs each row of L, which LtL does not tell. Give L.")
    rows = problem.L.shape[0] // problem.parts
    if rows % groups:
        raise InputError(f"L's {rows} rows do not form {groups} equal blocks.")
    return groups * problem.parts


def group_norms(values: Array, groups: int) -> Array:
    """The length of each vector, where `values` lists first components, then second, and so on."""
    scale = max(float(values.max()), -float(values.min())) or 1.0  # SI squares can overflow
    parts = values.reshape(groups, -1) / scale
    return np.sqrt(np.einsum("ij,ij->j", parts, parts)) * scale


@dataclass(frozen=True, eq=False)
class NormSum(Split):
    """`weight` times the sum of the lengths of the vectors in Dx."""

    groups: int
    weight: float

    def nearest(self, values: Array, stiffness: float) -> Array:
        threshold = self.weight / (2 * stiffness)
        lengths = np.maximum(group_norms(values, self.groups), max(threshold, 1e-37))
        return (values.reshape(self.groups, -1) * (1 - threshold / lengths)).ravel()


@dataclass(frozen=True, eq=False)
class Box(Split):
    """Keeps Dx between `lower` and `upper`. The caller clips the last iterate."""

    lower: Array
    upper: Array

    def nearest(self, values: Array, stiffness: float) -> Array:
        return np.clip(values, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Ball(Split):
    """Keeps the length of each vector in Dx at or below its `radius`; D stacks `groups` blocks."""

    groups: int
    radius: Array

    def nearest(self, values: Array, stiffness: float) -> Array:
        lengths = group_norms(values, self.groups)
        shrink = np.divide(
            self.radius, lengths, out=np.ones_like(lengths), where=lengths > self.radius
        )
        return (values.reshape(self.groups, -1) * shrink).ravel()

    def violation(self, values: Array) -> float:
        lengths = group_norms(values, self.groups)
        over = (lengths > self.radius) & (self.radius > 0)
        return float(np.max(lengths[over] / self.radius[over] - 1, initial=0.0))


@dataclass
class _Term:
    """A split term, its copy z of Dx, its penalty parameter ρ, and its scaled multiplier u."""

    split: Split
    rho: float
    z: Array
    u: Array
    primal: float = np.inf
    dual: float = np.inf
    violation: float = 0.0

    def values(self, x: Array) -> Array:
        return self.split.operator.matvec(x).astype(self.z.dtype, copy=False)

    def gradient(self, values: Array) -> Array:
        """ρDᵀ values. √ρ is applied twice, to keep SI values within single precision."""
        root = float(np.sqrt(self.rho))
        return self.split.operator.rmatvec(values * root) * root

    def update(self, x: Array, relaxation: float, measure: bool) -> Array:
        """Move z and u, and return the change in z − u."""
        values = self.values(x)
        target = relaxation * values + (1 - relaxation) * self.z + self.u
        z = self.split.nearest(target, self.rho).astype(values.dtype, copy=False)
        target -= z
        if measure:
            self.primal = norm(values - z) / (max(norm(values), norm(z), norm(target)) or 1.0)
            self.dual = norm(z - self.z) / (max(norm(target), 0.1 * norm(z)) or 1.0)
            self.violation = self.split.violation(values)
        change = (z - self.z) - (target - self.u)
        self.z, self.u = z, target
        return change

    def adapt(self, tolerance: float) -> bool:
        """Change ρ to balance the residuals or to enforce a broken bound. Say if it changed."""
        broken = self.violation > _LARGEST_VIOLATION
        if broken or self.primal > max(8 * self.dual, tolerance):
            factor = 4.0
        elif self.dual > max(8 * self.primal, tolerance) and self.violation == 0:
            factor = 0.25
        else:
            return False
        self.rho *= factor
        self.u /= factor
        return True


class ADMM:
    """Minimises ‖Kx − b‖² + λ‖Lx‖² + Σ f(Dx), from the start `x`.

    Each term gets a copy z of Dx and a multiplier u. A step sets z to the minimiser of
    f(z) + ρ‖Dx + u − z‖², adds Dx − z to u, and then improves x on the quadratic problem with the
    terms ρ‖Dx + u − z‖² in place of f.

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
        # Keep x in double precision. On a wide map, Lx is far smaller than x and would be lost.
        self.x = x.astype(float)
        self._b = problem.b.astype(precision_of(problem.K))
        starts = [split.operator.matvec(self.x).astype(self._b.dtype) for split, _ in splits]
        self._terms = [
            _Term(split, rho, start, np.zeros_like(start))
            for (split, rho), start in zip(splits, starts, strict=True)
        ]

    def run(self, tolerance: float, max_iterations: int) -> tuple[int, bool]:
        """The steps taken, and whether both residuals of every term fell to `tolerance`."""
        inner, inner_steps = self._inner_solver()
        residual = self._residual()
        next_adaptation = _ADAPT_EVERY
        for step in range(1, max_iterations + 1):
            measure = step % _CHECK_EVERY == 0
            # Once the inner solver's store is full, its single step is inexact, and over-relaxation
            # would amplify the error.
            is_rough = self._preconditioner is not None and inner.is_full
            relaxation = 1.0 if is_rough else _RELAXATION
            for term in self._terms:
                residual += term.gradient(term.update(self.x, relaxation, measure))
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
        K = self._problem.K
        x = self.x
        residual = self._normal.residual(self._b - K.matvec(x), x)
        for term in self._terms:
            residual = residual + term.gradient(term.z - term.u - term.values(x))
        return residual.astype(self._b.dtype)

    def _apply(self, x: Array) -> Array:
        product = self._normal(x)
        for term in self._terms:
            product += term.gradient(term.split.operator.matvec(x))
        return product

    def _inner_solver(self) -> tuple[Recycler, int]:
        """The solver for x, and the number of its steps in each step of ADMM."""
        problem = self._problem
        size = self.x.size
        dtype = self._b.dtype
        on_penalty = [t.split.operator is problem.L for t in self._terms]
        weights = np.array([t.rho for t in self._terms])
        lam = self._normal.lam + weights @ on_penalty
        bound = weights @ np.logical_not(on_penalty)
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
        weighted += [(term.rho, term.split.operator) for term in self._terms]
        dense = ((weight, densify(operator)) for weight, operator in weighted if weight)
        matrix = np.asarray(sum(weight * part.T @ part for weight, part in dense))
        matrix[np.diag_indices_from(matrix)] += 1e-14 * np.trace(matrix)
        factor = scipy.linalg.cho_factor(matrix)
        return lambda residual: scipy.linalg.cho_solve(factor, residual, check_finite=False)
