"""The direct solver: a dense generalised SVD, or a sparse Cholesky factorisation."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._checks import check_positive
from savart._errors import InputError, check_choice
from savart._types import Array, Seed
from savart.solvers import _linear as linear
from savart.solvers._base import Lam, Problem, Rule, Solution, Traits
from savart.solvers._least_squares import cached
from savart.solvers._normal_equations import NormalEquations
from savart.solvers._solution import solution_at, status_of
from savart.solvers.choice._rules import Choice
from savart.solvers.choice._trace import ExactTrace, Hutchinson, TraceEstimator, draw_probes
from savart.solvers.direct import _cholesky as cholesky
from savart.solvers.direct._gsvd import GSVD, decompose
from savart.solvers.direct._interpolation import Sample, choose_by_sampling


@dataclass(frozen=True, kw_only=True)
class Direct:
    """Minimise ‖Kx − b‖² + λ‖Lx‖² by factorisation, in double precision (Feldmann's Eq. 20 to 23).

    Attributes
    ----------
    backend
        "dense" takes one generalised SVD, after which any λ and the exact trace are cheap.
        "cholmod" and "superlu" factorise the sparse KᵀK + λLᵀL for each λ tried. "auto" is dense
        unless K and L are both sparse matrices with over 1,000 columns.
    max_memory
        Bytes. A problem estimated to need more is refused.
    trace, rng
        How to estimate the trace. By default it is exact if dense, and `Hutchinson` if sparse.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Direct
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=Direct(backend="dense"))
    >>> case.error(solution.x) < 0.1
    True
    """

    backend: str = "auto"
    max_memory: float = cholesky.MAX_MEMORY
    trace: TraceEstimator | None = None
    rng: Seed = 0

    def __post_init__(self) -> None:
        check_choice("backend", self.backend, (*cholesky.BACKENDS, "dense"))
        check_positive("max_memory", self.max_memory)

    def traits(self, lam: Lam) -> Traits:
        return Traits(needs_full_rank=True, needs_adjoint=False)

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        K, L = linear.matrix_of(problem.K), linear.matrix_of(linear.as_given(problem.L))
        sparse = scipy.sparse.issparse(K) and scipy.sparse.issparse(L) and K.shape[1] > 1000
        if self.backend == "dense" or (self.backend == "auto" and not sparse):
            return self._solve_dense(problem, lam)
        if K is None or L is None:
            raise InputError(
                f"backend={self.backend!r} needs K and L as matrices, not operators. Use "
                "backend='dense' or method='hybrid'."
            )
        return self._solve_sparse(problem, lam, K, L)

    def _solve_dense(self, problem: Problem, lam: Lam) -> Solution:
        gsvd = dense_decomposition(problem, self.max_memory)
        b = problem.b.astype(float)
        estimator = self.trace
        if estimator is None and problem.colour is not None:
            estimator = ExactTrace() if b.size <= 4096 else Hutchinson(64)
        probes = None if estimator is None else draw_probes(problem, estimator, self.rng)
        family = gsvd.family(b, problem.size, problem.lam_bounds, probes)
        choice = None
        if isinstance(lam, Rule):
            choice = lam.choose(family) if b.any() else None
            lam = choice.lam if choice else family.bounds[1]
        terms = family.data.filter_factors(lam)
        if probes is not None:
            terms = (probes @ gsvd.left) ** 2 @ terms
        x = gsvd.solve(b, lam)
        return direct_solution(problem, x, lam, choice, family=family, **_dof(terms, estimator))

    def _solve_sparse(self, problem: Problem, lam: Lam, K: Any, L: Any) -> Solution:
        K = scipy.sparse.csr_array(K, dtype=float)
        operator = LinearOperator(K.shape, K.dot, K.T.dot, dtype=float)
        matrix = scipy.sparse.csr_array(L, dtype=float)
        L = aslinearoperator(matrix)
        if isinstance(problem.L, linear.Gram):
            L = matrix = linear.Gram(L)
        build = partial(
            cholesky.SparseCholesky, K, matrix, backend=self.backend, max_memory=self.max_memory
        )
        factorise = cached(problem, "cholesky", lambda: lru_cache(1)(build()))
        b = problem.b.astype(float)

        def normal_at(lam: float) -> NormalEquations:
            return NormalEquations(operator, L, lam, factorise(lam))

        if not isinstance(lam, Rule) or not b.any():
            lam = float(np.sqrt(np.prod(problem.lam_range()))) if isinstance(lam, Rule) else lam
            return direct_solution(problem, _refined(normal_at(lam), b), lam)

        probes = draw_probes(problem, self.trace, self.rng).astype(float).T

        def sample(lam: float) -> Sample:
            normal = normal_at(lam)
            inverse = factorise(lam)
            x = _refined(normal, b)
            fits = K @ inverse(K.T @ probes)
            gradient = normal.penalty(x)
            derivative = inverse(gradient)  # −λ dx/dλ
            return Sample(
                residual=linear.norm(b - K @ x) ** 2,
                penalty=linear.seminorm(L, x) ** 2,
                change=linear.seminorm(L, derivative) ** 2,
                trace=float(np.vdot(probes, fits)),
                spare=float(np.vdot(probes, probes - fits)),
                trace_squared=float(np.vdot(fits, fits)),
                rise=2 * float(gradient @ derivative),
                fall=float(np.vdot(fits, probes - fits)),
            )

        choice = choose_by_sampling(lam, sample, problem.size, problem.lam_range())
        x = _refined(normal_at(choice.lam), b)
        terms = np.sum(probes * (K @ factorise(choice.lam)(K.T @ probes)), axis=0)
        known = _dof(terms, self.trace or Hutchinson())
        return direct_solution(problem, x, choice.lam, choice, **known)


def dense_decomposition(problem: Problem, max_memory: float) -> GSVD:
    def build() -> GSVD:
        cholesky.check_memory(dense_memory(problem), max_memory)
        L = None if linear.is_identity(problem.L) else linear.densify(problem.L)
        K = linear.densify(problem.K)
        if not (np.isfinite(K).all() and (L is None or np.isfinite(L).all())):
            raise InputError("K or L gives NaN or infinite values. Check the operators.")
        return decompose(K, L)

    return cached(problem, "gsvd", build)


def dense_memory(problem: Problem) -> float:
    """About how many bytes the dense factorisation needs, with LAPACK's workspace."""
    rows, columns = problem.K.shape
    stacked = rows + (0 if linear.is_identity(problem.L) else problem.L.shape[0])
    return 8.0 * (4 * stacked * columns + 5 * min(rows, columns) ** 2)


def _refined(normal: NormalEquations, b: Array) -> Array:
    """The solution, by iterative refinement, which wins back the digits lost in forming KᵀK."""
    assert normal.precondition is not None
    x = np.zeros(normal.K.shape[1])
    for _ in range(8):
        correction = normal.precondition(normal.residual(b - normal.K.matvec(x), x))
        x += correction
        if linear.norm(correction) <= 1e-9 * linear.norm(x):
            break
    if not linear.norm(correction) <= 1e-5 * linear.norm(x):
        raise cholesky.SingularError(normal.lam)
    return x


def direct_solution(
    problem: Problem, x: Array, lam: float, choice: Choice | None = None, **known: Any
) -> Solution:
    """The `Solution` for an x that took no steps, with its other fields as `known`."""
    status = status_of(choice)
    return solution_at(problem, x, lam, iterations=0, status=status, choice=choice, **known)


def _dof(terms: Array, estimator: TraceEstimator | None) -> dict[str, Any]:
    """The `dof` and `dof_error` of a solution, from the terms that add up to its trace."""
    return {"dof": float(terms.sum()), "dof_error": estimator.error(terms) if estimator else None}
