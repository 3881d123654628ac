"""The loop that minimises Σ|r|ᵖ + λ Σ|Lx|^q by quadratic majorants, on a span that grows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from savart._checks import check_count, check_positive
from savart._errors import InputError
from savart._types import Array
from savart.solvers._linear import norm, scale_rows
from savart.solvers._plan import solve_as_planned
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Status
from savart.solvers._solver import Traits
from savart.solvers.choice._rules import Discrepancy, Rule, noise_ceiling
from savart.solvers.krylov._iterative import Iterative
from savart.solvers.krylov._monitor import Monitor
from savart.solvers.krylov._span import Span
from savart.solvers.nonsmooth._splits import check_groups, group_norms

_OUTLIER, _ROBUST_ROUNDS = 4.5, 3  # medians of |r|, which is three sigmas


class Majorant(NamedTuple):
    """Near x, a term is `factor` · ‖weights · values‖² plus a constant. None is no weights."""

    weights: Array | None = None
    factor: float = 1.0

    @classmethod
    def of(cls, sizes: Array, power: float, smoothing: float) -> "Majorant":
        if power == 2 or not smoothing:
            return cls()
        weights = np.hypot(1, sizes / smoothing) ** (power / 2 - 1)
        return cls(weights, power / 2 * smoothing ** (power - 2))

    def pull(self, values: Array) -> Array:
        return values if self.weights is None else self.weights**2 * values


@dataclass
class State:
    """The span with its x, the majorants there, and the λ that joins their weighted norms."""

    span: Span
    data: Majorant = Majorant()  # noqa: RUF009
    penalty: Majorant = Majorant()  # noqa: RUF009
    lam: float = 0.0


class _Target(NamedTuple):
    """The misfit to aim for: Σ min(r², clip²) is to equal `level`."""

    level: float
    clip: float = np.inf
    smooth: Solution | None = None

    def excess(self, misfit: Array) -> float:
        return norm(np.minimum(np.abs(misfit), self.clip)) ** 2 / self.level - 1


@dataclass(frozen=True, kw_only=True)
class Majorised(Iterative, ABC):
    """A base for solvers that differ in the directions that they add."""

    q: float = 1.0
    groups: int = 1
    smoothing: float = 0.01
    tolerance: float = 1e-3
    max_iterations: int = 3000
    max_basis: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        check_power("q", self.q)
        check_count("groups", self.groups)
        check_positive("smoothing", self.smoothing)
        check_count("max_basis", self.max_basis, least=10)

    def traits(self, lam: float | Rule) -> Traits:
        return Traits(linear=False, penalty="lplq")

    @abstractmethod
    def _grow(self, problem: Problem, state: State) -> Iterator[None]:
        """Add a direction to the state's span before each yield. It begins anew with each span."""

    def _data_power(self) -> float:
        return 2.0

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        check_groups(problem.L, self.groups)
        monitor, value = Monitor(problem, self.stop, self.history), 0.0
        state = State(Span(problem, problem.b))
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
            span, visited = state.span, [*visited[-self.max_basis :], state.span.x]
            if step > self.max_basis and norm(span.x - visited[0]) <= self.tolerance * norm(span.x):
                status = end or (smooth.status if smooth else Status.CONVERGED)
            if monitor.watch(span.x, value, misfit=span.misfit) or status != Status.MAX_ITERATIONS:
                break
        return monitor.finish(state.span.x, value, step, status)

    def _restart(self, problem: Problem, state: State, visited: list[Array]) -> Iterator[None]:
        """Begin a span of x and its last moves, which keeps the momentum."""
        old, state.span = state.span, Span(problem, problem.b)
        for x in [*visited[-1:], *visited[-2:-1], *visited[:-2][:1]]:
            state.span.add(x)
        state.span.x, state.span.misfit = old.x, old.misfit
        if visited and not old.x.any():
            state.span.x, state.span.misfit = visited[-1], problem.misfit(visited[-1])
            self._majorise(problem, state)
        return self._grow(problem, state)

    def _minimise(self, problem: Problem, state: State, lam: object) -> tuple[float, Status | None]:
        """Take one step of majorisation. Return λ, and its status if it is at an end."""
        span, end = state.span, None
        gsvd, b = span.decompose(state.data.weights, state.penalty.weights)
        ratio = state.penalty.factor / state.data.factor
        if isinstance(lam, _Target):
            excess = lambda at: lam.excess(span.misfit_of(gsvd.solve(b, at)))  # noqa: E731
            state.lam, end = _root(excess, gsvd.lam_range())
            lam = state.lam / ratio
        else:
            assert isinstance(lam, float)
            # Before there is an x, the two terms have no common scale.
            state.lam = lam * ratio if span.x.any() else 0.0
        span.move_to(gsvd.solve(b, state.lam))
        self._majorise(problem, state)
        state.lam = lam * state.penalty.factor / state.data.factor
        return lam, end

    def _majorise(self, problem: Problem, state: State) -> None:
        misfit = np.abs(state.span.misfit, dtype=float)
        state.data = Majorant.of(misfit, self._data_power(), _typical(problem, misfit))
        sizes = group_norms(problem.L.matvec(state.span.x), self.groups).astype(float)
        smoothing = self.smoothing * norm(sizes) / np.sqrt(sizes.size)
        state.penalty = Majorant.of(np.tile(sizes, self.groups), self.q, smoothing)

    def _target(self, problem: Problem, rule: Rule) -> _Target:
        is_robust = self._data_power() < 2
        if isinstance(rule, Discrepancy) and rule.noise and not is_robust:
            return _Target(noise_ceiling(rule.noise, problem.size, rule.factor))
        smooth, clip = solve_as_planned(problem, rule, self.rng), np.inf
        for _ in range(_ROBUST_ROUNDS * is_robust):
            misfit = np.abs(problem.misfit(smooth.x))
            weights = 1 / np.hypot(1, (misfit / (_OUTLIER * _typical(problem, misfit))) ** 2)
            calmed = replace(problem, K=scale_rows(problem.K, weights), b=weights * problem.b)
            smooth = solve_as_planned(calmed, rule, self.rng)
        misfit = np.abs(problem.misfit(smooth.x))
        if is_robust:
            clip = _OUTLIER * _typical(problem, misfit)
        # A sparse fit has fewer modes, and absorbs less of the noise: from q = 1 down, half.
        # Outliers still pull on a robust one, which undoes the rest.
        spared = 1.0 if is_robust else min(1 - self.q / 2, 0.5)
        absorbed = (smooth.dof or 0.0) / max(problem.size - (smooth.dof or 0.0), 1.0)
        level = norm(np.minimum(misfit, clip)) ** 2 * (1 + absorbed * spared)
        return _Target(level, clip, smooth)


def check_power(name: str, power: float) -> None:
    check_positive(name, power)
    if power > 2:
        raise InputError(f"{name} must be at most 2, which is least squares, not {power}.")


def _typical(problem: Problem, misfit: Array) -> float:
    """The median of |r|, or rounding error if that is more."""
    observed = misfit if problem.observed is None else misfit[problem.observed]
    return max(float(np.median(observed)), 1e-12 * norm(problem.b))


def _root(
    excess: Callable[[float], float], bounds: tuple[float, float]
) -> tuple[float, Status | None]:
    low, high = bounds
    if excess(low) >= 0:
        return low, Status.LAM_AT_LOWER_END
    if excess(high) <= 0:
        return high, Status.LAM_AT_UPPER_END
    decades = brentq(lambda t: excess(low * 10**t), 0, np.log10(high / low), xtol=1e-6)
    return low * 10**decades, None
