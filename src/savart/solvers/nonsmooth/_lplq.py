"""ℓp-ℓq minimisation by quadratic majorants, in a generalised or a flexible Krylov subspace."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from savart._checks import check_positive
from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._automatic import AUTO_MEMORY, solve_automatically
from savart.solvers._base import Iterative, Lam, Problem, Rule, Solution, Status, Traits
from savart.solvers._linear import is_identity, norm, precision_of, scale_rows, to_complex
from savart.solvers._settings import positive, whole
from savart.solvers.choice._rules import Discrepancy, noise_ceiling
from savart.solvers.krylov._hybrid import Basis, Span
from savart.solvers.krylov._monitor import Monitor
from savart.solvers.krylov._preconditioner import PenaltyPreconditioner
from savart.solvers.nonsmooth._admm import group_norms, real_groups

_OUTLIER = 4.5  # times the median of |r|, which makes three standard deviations
_ROBUST_ROUNDS = 3


class Majorant(NamedTuple):
    """A quadratic that touches a term at x and lies above it: factor · ‖weights · values‖² + c."""

    weights: Array | None = None
    factor: float = 1.0

    @classmethod
    def of(cls, sizes: Array, groups: int, power: float, smoothing: float) -> "Majorant":
        """For Σ sizesᵖ, where each size is the length of a vector of `groups` components."""
        if power == 2 or not smoothing:
            return cls()
        weights = np.hypot(1, sizes / smoothing) ** (power / 2 - 1)
        return cls(np.tile(weights, groups), power / 2 * smoothing ** (power - 2))

    def weighted(self, A: Any) -> Any:
        return A if self.weights is None else scale_rows(A, self.weights)

    def gradient(self, values: Array) -> Array:
        return values if self.weights is None else self.weights**2 * values


@dataclass
class State:
    """The span with its x, the majorants at x, and the λ of the weighted quadratic problem."""

    span: Span
    data: Majorant = Majorant()  # noqa: RUF009
    penalty: Majorant = Majorant()  # noqa: RUF009
    lam: float = 0.0


class _Target(NamedTuple):
    """The misfit to aim for: Σ min(r², clip²) is to equal `level`."""

    level: float
    clip: float = np.inf
    smooth: Solution | None = None


@dataclass(frozen=True, kw_only=True)
class Majorised(Iterative, ABC):
    """The loop of `LpLq` and `FLSQR`, which differ in the directions that they add."""

    p = 2.0  # the power of the misfit, which is a setting of `LpLq` only
    q: float = 1.0
    groups: int = whole(1)
    smoothing: float = positive(0.01)
    tolerance: float = 1e-3
    max_iterations: int = 3000
    max_basis: int = whole(40, least=10)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_power("p", self.p)
        _check_power("q", self.q)

    def traits(self, lam: Lam) -> Traits:
        return Traits(linear=False, penalty="lplq")

    @abstractmethod
    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        """Add a direction to the state's span before each yield. It begins anew with each span."""

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        real_groups(problem, self.groups)  # Refuse a bad L before the first solve.
        monitor = Monitor(problem, self.stop, self.history)
        state = State(Span(problem))
        if not problem.K.rmatvec(problem.b.astype(state.span.x.dtype)).any():
            value = problem.lam_range()[1] if isinstance(lam, Rule) else lam
            return monitor.finish(state.span.x, value, 0, Status.CONVERGED)
        target = self._target(problem, lam) if isinstance(lam, Rule) else None
        smooth = target.smooth if target else None
        visited = [x for x in (problem.x0, smooth.x if smooth else None) if x is not None]
        status = Status.MAX_ITERATIONS
        for step in range(1, self.max_iterations + 1):
            if step == 1 or len(state.span.V.rows) >= self.max_basis:
                growth = self._restart(problem, state, visited)
            next(growth, None)
            value, end = self._minimise(problem, state, target or lam)
            span = state.span
            visited = [*visited[-self.max_basis :], state.span.x]
            if step > self.max_basis and norm(span.x - visited[0]) <= self.tolerance * norm(span.x):
                status = end or (smooth.status if smooth else Status.CONVERGED)
            if monitor.watch(span.x, value, misfit=span.misfit) or status != Status.MAX_ITERATIONS:
                break
        return monitor.finish(state.span.x, value, step, status)

    def _restart(self, problem: Problem, state: State, visited: list[Array]) -> Iterator[None]:
        """Begin a span of x and its last moves, which keeps the momentum."""
        old = state.span
        state.span = Span(problem)
        for x in [*visited[-1:], *visited[-2:-1], *visited[:-2][:1]]:
            state.span.add(x)
        state.span.x, state.span.misfit = old.x, old.misfit
        if visited and not old.x.any():
            state.span.x, state.span.misfit = visited[-1], problem.misfit(visited[-1])
            self._majorise(problem, state)
        return self._grow(problem, state)

    def _minimise(self, problem: Problem, state: State, lam: Any) -> tuple[float, Status | None]:
        """Take one step of majorisation. Return λ, and its status if it is at an end."""
        span = state.span
        end = None
        gsvd, b = span.decompose(state.data.weights, state.penalty.weights)
        ratio = state.penalty.factor / state.data.factor
        if isinstance(lam, _Target):

            def excess(trial: float) -> float:
                misfit = _moduli(problem, span.misfit_of(gsvd.solve(b, trial)))
                return norm(np.minimum(misfit, lam.clip)) ** 2 / lam.level - 1

            state.lam, end = _root(excess, *gsvd.lam_range())
            lam = state.lam / ratio
        else:
            # Before there is an x, the two terms have no common scale.
            state.lam = lam * ratio if span.x.any() else 0.0
        span.move_to(gsvd.solve(b, state.lam))
        self._majorise(problem, state)
        state.lam = lam * state.penalty.factor / state.data.factor
        return lam, end

    def _majorise(self, problem: Problem, state: State) -> None:
        misfit = _moduli(problem, state.span.misfit).astype(float)
        state.data = Majorant.of(misfit, problem.parts, self.p, _median_misfit(problem, misfit))
        groups = self.groups * problem.parts
        sizes = group_norms(problem.L.matvec(state.span.x), groups).astype(float)
        smoothing = self.smoothing * norm(sizes) / np.sqrt(sizes.size)
        state.penalty = Majorant.of(sizes, groups, self.q, smoothing)

    def _target(self, problem: Problem, rule: Rule) -> _Target:
        """The misfit that a rule asks for, judged from its fit with quadratic terms."""
        is_robust = self.p < 2
        if isinstance(rule, Discrepancy) and rule.noise and not is_robust:
            return _Target(noise_ceiling(rule.noise, problem.size, rule.factor))
        smooth = solve_automatically(problem, rule, self.rng)
        for _ in range(_ROBUST_ROUNDS if is_robust else 0):
            misfit = _moduli(problem, problem.misfit(smooth.x))
            weights = 1 / np.hypot(1, (misfit / (_OUTLIER * _median_misfit(problem, misfit))) ** 2)
            weights = np.tile(weights, problem.parts)
            reweighted = replace(problem, K=scale_rows(problem.K, weights), b=weights * problem.b)
            smooth = solve_automatically(reweighted, rule, self.rng)
        misfit = _moduli(problem, problem.misfit(smooth.x))
        clip = _OUTLIER * _median_misfit(problem, misfit) if is_robust else np.inf
        # A sparse fit has fewer modes than the smooth one, so it leaves more of the noise in its
        # misfit: for q ≤ 1, half of what the smooth fit absorbed. A robust fit is allowed all of
        # it, because the outliers still bias that fit.
        spared = 1.0 if is_robust else min(1 - self.q / 2, 0.5)
        absorbed = (smooth.dof or 0.0) / max(problem.size - (smooth.dof or 0.0), 1.0)
        level = norm(np.minimum(misfit, clip)) ** 2 * (1 + absorbed * spared)
        return _Target(level, clip, smooth)


def _check_power(name: str, power: float) -> None:
    check_positive(name, power)
    if power > 2:
        raise InputError(f"{name} must be at most 2, which is least squares, not {power}.")


def _moduli(problem: Problem, misfit: Array) -> Array:
    """|rᵢ| for each datum, whether real or complex."""
    return np.abs(to_complex(misfit) if problem.parts == 2 else misfit)


def _median_misfit(problem: Problem, misfit: Array) -> float:
    """The median of |r|, or rounding error if that is more."""
    observed = misfit if problem.observed is None else misfit[problem.observed[: misfit.size]]
    return max(float(np.median(observed)), 1e-12 * norm(problem.b))


def _root(excess: Callable[[float], float], low: float, high: float) -> tuple[float, Status | None]:
    """The λ at which `excess` is zero, or else the nearer of `low` and `high` and its status."""
    if excess(low) >= 0:
        return low, Status.LAM_AT_LOWER_END
    if excess(high) <= 0:
        return high, Status.LAM_AT_UPPER_END
    decades = brentq(lambda t: excess(low * 10**t), 0, np.log10(high / low), xtol=1e-6)
    return low * 10**decades, None


@dataclass(frozen=True, kw_only=True)
class LpLq(Majorised):
    """Minimise Σ|(Kx − b)ᵢ|ᵖ + λ Σ|(Lx)ᵢ|^q, by majorisation in a growing subspace (MM-GKS).

    Each step replaces both sums by weighted squares, minimises those on the subspace, and adds
    their gradient to it, preconditioned for the weighted L. A rule is asked about the quadratic
    problem, and λ is then set in each step to leave as much misfit, and a little more for the fewer
    modes. `Discrepancy(noise)` sets the misfit itself if p = 2.

    Lanza, Morigi, Reichel and Sgallari, SIAM J. Sci. Comput. 37, S30 (2015).

    Attributes
    ----------
    p, q
        Powers above 0 and up to 2. p = 1 resists outliers. q = 1 keeps jumps or spikes, and less
        does so more, but has local minima.
    groups
        As for `TotalVariation`.
    smoothing
        |t| is taken as √(t² + ε²). In the penalty ε is this share of the root mean square of Lx,
        and in the misfit it is the median of |r|.
    tolerance, max_iterations
        Converged means that the last `max_basis` steps have moved x by less than this share of it.
        Majorisation is slow, so x may lie some ten times as far from the minimiser.
    max_basis
        The most vectors to hold. A full basis is begun anew from x and its last moves.
    stop, history, rng
        As for `Subspace`.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> from savart.solvers import LpLq
    >>> L = np.diff(np.eye(4), axis=0)
    >>> savart.solve(np.eye(4), [0, 0, 4, 4], L, LpLq(q=1), 2.0).x.round(1).tolist()
    [0.5, 0.5, 3.5, 3.5]
    """

    p: float = 2.0

    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        K = problem.K
        L = problem.L
        span = state.span
        inverse: Apply | None = None
        for step in count():
            if step == 1 and state.lam:  # λ is now known. Keep this until the next restart.
                weighted = state.data.weighted(K), state.penalty.weighted(L)
                inverse = PenaltyPreconditioner(*weighted, AUTO_MEMORY)(state.lam)
            from_data = K.rmatvec(state.data.gradient(span.misfit).astype(precision_of(K)))
            gradient = from_data - state.lam * L.rmatvec(state.penalty.gradient(L.matvec(span.x)))
            span.add(inverse(gradient) if inverse else gradient)
            yield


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

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        if not is_identity(problem.L):
            raise InputError("FLSQR seeks a sparse x, and takes no L. Use method='lplq'.")
        return super().solve(problem, lam)

    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        K = problem.K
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
