"""The regularised least-squares problem, in the form that every solver takes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._linear import check_columns, generic_vector, norm, operator_norm, seminorm

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Minimise ‖Kx − b‖² + λ‖Lx‖², with any weights already folded into K and b.

    Attributes
    ----------
    K, L
        Anything with `shape`, `dtype`, `matvec` and `rmatvec`. Iterative solvers work in the
        precision of `K.dtype`.
    observed
        False for rows of weight zero, where K and b are zero. None if all rows count.
    weights
        The weights that were folded in, if any. Only `CG` needs them, to restore symmetry.
    x0
        A start guess. It never changes the objective.
    preconditioner
        Maps λ to a function that applies an approximate inverse of KᵀK + λLᵀL.
    lam_guess, lam_bounds
        Where to start and to confine the search for λ, if the caller knows better than the
        norms of K and L.
    colour
        Maps white noise to noise with the correlation C of the data's (unit diagonal). Trace
        probes pass through it, so that rules see tr AC in place of tr A.
    truth
        The true x, for the error in a history.
    progress
        `Subspace` calls it with the number of each step.
    lift
        Maps the unknowns here to the caller's x, where they differ. Stopping rules and `truth`
        refer to the caller's.
    parts
        The number of real values that stand for each datum and each unknown. It is 2 in the real
        form of a complex problem, where every vector holds its real parts and then its imaginary
        parts. `size` and all traces then count real values.
    memo
        A cache for what other right-hand sides can use again, such as a factorisation.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import Problem
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> identity = aslinearoperator(np.eye(2))
    >>> problem = Problem(K=identity, b=np.array([2.0, 4.0]), L=identity)
    >>> savart.solve(problem, lam=1.0).x.round(6).tolist()
    [1.0, 2.0]
    """

    K: LinearOperator
    b: Array
    L: LinearOperator
    observed: Array | None = None
    weights: Array | None = None
    x0: Array | None = None
    preconditioner: Callable[[float], Apply] | None = None
    lam_guess: float | None = None
    lam_bounds: tuple[float, float] | None = None
    colour: Apply | None = None
    truth: Array | None = None
    progress: Callable[[int], None] | None = None
    lift: Apply | None = None
    parts: int = 1
    memo: dict[Any, Any] | None = None

    @property
    def size(self) -> int:
        """The number of observations."""
        return self.b.size if self.observed is None else int(self.observed.sum())

    def lam_range(self) -> tuple[float, float]:
        """`lam_bounds`, or else the λ for which KᵀK + λLᵀL keeps both terms above rounding."""
        if self.lam_bounds is not None:
            return self.lam_bounds
        balance = balance_of(operator_norm(self.K), operator_norm(self.L))
        # A second difference weighs its smoothest modes n⁴ times less than its roughest.
        reach = min(1e3 * float(self.K.shape[1]) ** 4, 1e12)
        return 1e-14 * balance, reach * balance

    def misfit(self, x: Array) -> Array:
        """b − Kx."""
        return self.b - self.K.matvec(x)


def with_penalty(problem: Problem, L: LinearOperator) -> Problem:
    """The problem with another L, to which its preconditioner and guess at λ are rescaled."""
    K, precondition, guess = problem.K, problem.preconditioner, problem.lam_guess
    check_columns(L, K.shape[1])
    if precondition is None or not guess:
        return replace(problem, L=L, preconditioner=None, lam_guess=None, lam_bounds=None)
    # Compare the two penalties on the fit to noise, which lies in the modes that λ half filters.
    noise = precondition(guess)(K.rmatvec(generic_vector(K.T)))
    scale = balance_of(seminorm(problem.L, noise), seminorm(L, noise))
    low, high = problem.lam_range()
    problem = replace(problem, L=L, lam_guess=guess * scale, lam_bounds=(low * scale, high * scale))
    return replace(problem, preconditioner=lambda lam: precondition(lam / scale))


def cached(problem: Problem, name: object, build: Callable[[], T]) -> T:
    """The result of `build`, which is cached in the problem's memo for the same K and L."""
    if problem.memo is None:
        return build()
    K, L, value = problem.memo.get(name, (None, None, None))
    if K is not problem.K or L is not problem.L:
        problem.memo[name] = problem.K, problem.L, (value := build())
    return value


def is_minimum(problem: Problem, x: Array, lam: float, gradient: Array, tolerance: float) -> bool:
    """Whether Kᵀ(b − Kx) − λLᵀLx, the `gradient`, is below tolerance · λ‖Lx‖² / ‖x‖.

    For L = I this bounds the relative error of x by `tolerance`. A test against ‖Kᵀb‖ would pass
    long before the weak modes have settled.
    """
    penalty = lam * seminorm(problem.L, x) ** 2
    return penalty > 0 and norm(gradient) * norm(x) <= tolerance * penalty


def balance_of(norm_K: float, norm_L: float) -> float:
    """The λ at which KᵀK and λLᵀL are equally large."""
    if not np.isfinite([norm_K, norm_L]).all():
        raise InputError("K or L gives NaN or infinite values. Check the operators.")
    if norm_K == 0:
        raise InputError("K is zero, so the data say nothing about x. Check K and the weights.")
    if norm_L == 0:
        raise InputError("L is zero, so it penalises nothing. Leave L out to penalise ‖x‖.")
    return (norm_K / norm_L) ** 2
