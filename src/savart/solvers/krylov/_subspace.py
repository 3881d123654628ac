"""The preconditioned subspace hybrid, which chooses λ and the number of steps together."""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from savart._checks import check_count
from savart._types import Apply, Array
from savart.solvers._linear import norm, precision_of, roughness
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Status, status_of
from savart.solvers.choice._family import SpectralFamily
from savart.solvers.choice._rules import Choice, Rule
from savart.solvers.choice._trace import draw_probes
from savart.solvers.krylov._iterative import Iterative
from savart.solvers.krylov._monitor import Monitor
from savart.solvers.krylov._probing import WIDE, SharedTrace, joined
from savart.solvers.krylov._projection import Projection

# The subspace knows nothing of λ far below those it was grown for.
_TRUSTED_FALL = 30.0
_LARGEST_RISE = 2.5
_NARROW = 1.25  # takes the place of WIDE once the rule has spoken
_LEAST_EXPLORING, _MOST_EXPLORING = 5, 50
_STALE_PRECONDITIONER = 2.5


@dataclass(frozen=True, kw_only=True)
class Subspace(Iterative):
    """Minimise ‖Kx − b‖² + λ‖Lx‖² on a subspace grown from preconditioned residuals.

    The projected problem is solved for all λ at once, so the rule can move λ at each step and no
    work is repeated. Each trace probe grows a subspace of its own, until its term has settled.
    With λ fixed, the iterates are those of preconditioned CG with full reorthogonalisation.

    Attributes
    ----------
    tolerance
        Converged means that λ has settled and that x has lately moved by a d with
        ‖Kd‖² + λ‖Ld‖² ≤ tolerance² λ‖Lx‖². Where a rule chose λ, the right side's λ‖Lx‖² is about
        the noise that the fit lets through, so this is the error as a share of the noise's.
    max_iterations
        The most steps to take.
    max_basis
        The most vectors to hold. A full basis is compressed to the solutions for nearby λ.
    threads
        How many subspaces to grow at once. Above 1, the operators must be thread-safe.
    trace, rng
        The trace estimator, and the seed of its probes.
    stop, history
        Further stopping rules, and whether to record each step.
    """

    tolerance: float = 1e-6
    max_iterations: int = 1000
    max_basis: int = 80
    threads: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("max_basis", self.max_basis, least=10)
        check_count("threads", self.threads)

    def _tolerance_at(self, step: int) -> float:
        return self.tolerance

    def solve(
        self, problem: Problem, lam: float | Rule, shared: SharedTrace | None = None
    ) -> Solution:
        """A `shared` trace takes the place of this solve's own probes."""
        monitor = Monitor(problem, self.stop, self.history)
        if not problem.b.any():  # x = 0 for every λ, so there is none to choose
            value = problem.lam_guess or problem.lam_range()[1] if isinstance(lam, Rule) else lam
            return monitor.finish(np.zeros(problem.K.shape[1]), value, 0, Status.CONVERGED, dof=0.0)
        run = _Run(self, problem, lam, isinstance(lam, Rule) or monitor.needs_dof, shared)
        steps, stopped = 0, False
        with ThreadPoolExecutor(self.threads) if self.threads > 1 else nullcontext() as pool:
            while run.unsettled and steps < self.max_iterations and not stopped:
                steps += 1
                run.step(steps, pool)
                if problem.progress is not None:
                    problem.progress(steps)
                stopped = monitor.active and monitor.watch(run.solution(), run.lam, dof=run.dof)
        status = status_of(run.choice, converged=not run.unsettled)
        return monitor.finish(
            run.solution(),
            run.lam,
            steps,
            status,
            misfit=run.misfit(),
            dof=run.dof,
            choice=run.choice,
            family=None if run.dof is None else run.family(),
        )


class _Run:
    """The state of one solve."""

    def __init__(
        self,
        solver: Subspace,
        problem: Problem,
        lam: float | Rule,
        traced: bool,
        shared: SharedTrace | None,
    ) -> None:
        self._problem, self._tolerance = problem, solver.tolerance
        self._tolerance_at = solver._tolerance_at
        self._rule = lam if isinstance(lam, Rule) else None
        self._range = problem.lam_range() if isinstance(lam, Rule) or not lam else (lam, lam)
        typical = problem.lam_guess or _first_lam(problem, self._range)
        self.lam = float(np.clip(typical, *self._range)) if isinstance(lam, Rule) else lam
        self.choice: Choice | None = None
        self.dof: float | None = None
        draw = cache(partial(draw_probes, problem, solver.trace, solver.rng))
        self._traced = traced
        self._shared = shared and partial(
            shared.near, problem=problem, draw=draw, capacity=solver.max_basis
        )
        self._data, *self._probes = (
            Projection(problem, b, self.lam or typical, solver.max_basis)
            for b in (problem.b, *(draw() if traced and not shared else ()))
        )
        if problem.x0 is not None:
            self._data.add(problem.x0, self.lam)
            self._data.diagonalise(self.lam)
        self.unsettled = [self._data, *self._probes]
        self._preconditioner: tuple[float, Apply] | None = None
        # Going on aside pins λ down, which costs a few steps and is wasted on a loose solve.
        self._narrow = _NARROW if self._rule and solver.tolerance < 0.01 else 1.0
        self._stale_steps = 0
        self._rounding = (10 * float(np.finfo(precision_of(problem.K)).eps) * norm(problem.b)) ** 2
        self._has_guess, self._is_exploring = problem.lam_guess is not None, self._rule is not None

    @property
    def _slack(self) -> float:
        """A random trace is uncertain by per cent, so λ and the trace need be no finer."""
        return min(max(2 * self._tolerance, 2e-3), 0.06)

    def solution(self) -> Array:
        return self._data.solution(self.lam)

    def misfit(self) -> Array:
        return self._data.misfit(self.lam)

    def step(self, count: int, pool: Executor | None) -> None:
        precondition, self._tolerance = self._precondition(), self._tolerance_at(count)
        # With a good preconditioner or start, residuals at one λ do not show how x varies with λ.
        aside = (WIDE if self._is_exploring else self._narrow) ** (-1) ** count

        def grow(projection: Projection) -> None:
            projection.expand(self.lam, precondition, aside)
            projection.diagonalise(self.lam)

        list((pool.map if pool and len(self.unsettled) > 1 else map)(grow, self.unsettled))
        # Slow progress shows only over a longer look back.
        lately = max(2, count // 8)
        moved = self._data.movement(self.lam, lately)
        if moved < self._slack**2 * self._penalty():  # λ is pinned, and x must now settle at it
            self._narrow = 1.0
        if self._is_exploring:
            # A rule that is fed on a young subspace does worse than a good guess.
            is_young = self._has_guess and moved > max(self._let_through() / 16, self._rounding)
            self._is_exploring = count < _LEAST_EXPLORING or (is_young and count < _MOST_EXPLORING)
        # In a slow solve the rule has little new to say after one step, unless it is the last.
        is_due = count % (lately - 1) == 0 or not self._is_moving(lately)
        if self._rule is not None and not self._is_exploring and is_due:
            self._move_lam(self._rule)
        if self._traced:
            self.dof = float(self.family().trace(np.array([self.lam]))[0])
        limit = self._slack / 5 * (self.dof or 0.0) / max(len(self._probes), 1)
        self.unsettled = [
            probe
            for probe in self._probes
            if count < _LEAST_EXPLORING or probe.movement(self.lam, lately - 1) > limit
        ]
        if self._is_exploring or self._is_moving(lately) or self._is_adrift():
            self.unsettled.append(self._data)

    def _is_moving(self, lately: int) -> bool:
        limit = self._tolerance**2 * self._penalty() + self._rounding
        return self._data.movement(self.lam, lately) > limit

    def _move_lam(self, rule: Rule) -> None:
        family, highest = self.family(), _LARGEST_RISE * self.lam
        choice = rule.choose(family)
        if self._has_guess and choice.lam > highest:
            # The trace is poorly known far above the λ tried, which can fake a minimum there.
            near = rule.choose(replace(family, bounds=(family.bounds[0], highest)))
            choice = near if near.end is None else choice
        if choice.end == "lower" and choice.lam <= self._lowest() * 1.01 > self._range[0] * 1.02:
            choice = replace(choice, end=None)
        self.choice = choice
        if self._is_adrift():
            self.lam = min(choice.lam, highest)
        if not self._is_adrift():
            self.choice = replace(choice, lam=self.lam)

    def _is_adrift(self) -> bool:
        return self.choice is not None and abs(self.choice.lam / self.lam - 1) > self._slack

    def _lowest(self) -> float:
        return max(self._range[0], self.lam / _TRUSTED_FALL)

    def _penalty(self) -> float:
        at, modes = np.array([self.lam]), self._data.modes
        return float(((modes.kept(at) * modes.lost(at)) @ modes.power)[0])

    def _let_through(self) -> float:
        """The squared noise that the fit takes up, which a wild iterate must not inflate."""
        if not self._traced:
            return self._penalty()
        at, family = np.array([self.lam]), self.family()
        dof = family.trace(at)[0]
        return min(self._penalty(), family.residual(at)[0] * dof / max(family.size - dof, 1.0))

    def family(self) -> SpectralFamily:
        probed = self._shared(self.lam) if self._shared else joined(self._probes)
        bounds = self._lowest(), self._range[1]
        return SpectralFamily(
            self._problem.size, bounds, self._data.modes, self._data.unreachable, probed
        )

    def _precondition(self) -> Apply | None:
        if self._problem.preconditioner is None:
            return None
        built_for = self._preconditioner[0] if self._preconditioner else 0.0
        low, high = sorted([built_for, self.lam])
        # λ often comes back after one step, so wait for a second.
        self._stale_steps = self._stale_steps + 1 if high > _STALE_PRECONDITIONER * low else 0
        if self._preconditioner is None or self._stale_steps > 1:
            self._stale_steps = 0
            self._preconditioner = None  # so that two are never held at once
            self._preconditioner = self.lam, self._problem.preconditioner(self.lam)
        return self._preconditioner[1]


def _first_lam(problem: Problem, bounds: tuple[float, float]) -> float:
    """A λ that smooths well, from which the rule can come down."""
    if bounds[0] == bounds[1]:
        return bounds[0]
    direction = problem.K.rmatvec(problem.b.astype(precision_of(problem.K)))
    direction = direction / (norm(direction) or 1.0)
    gain, cost = norm(problem.K.matvec(direction)), roughness(problem.L, direction)
    balanced = 1e-2 * (gain / cost) ** 2 if gain and cost else np.sqrt(bounds[0] * bounds[1])
    return float(np.clip(balanced, *bounds))
