"""The preconditioned subspace hybrid, which chooses λ and the number of steps together."""

from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import methodcaller

import numpy as np

from savart._types import Apply, Array
from savart.solvers._base import Iterative, Lam, Problem, Rule, Solution, Status
from savart.solvers._least_squares import cached
from savart.solvers._linear import norm, precision_of, seminorm
from savart.solvers._settings import whole
from savart.solvers._solution import status_of
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import Choice
from savart.solvers.choice._trace import Hutchinson, draw_probes
from savart.solvers.krylov._monitor import Monitor
from savart.solvers.krylov._projection import WIDE, KnownTrace, Projection, SharedTrace

# λ may fall or rise by at most these factors in a step, as the subspace is accurate only near the
# λ for which it was grown.
_LARGEST_FALL = 30.0
_LARGEST_RISE = 2.5
_NARROW = 1.25  # replaces WIDE once the rule has made its first choice
# The rule is not asked during the first steps, while the subspace is still too small.
_LEAST_EXPLORING = 5
_MOST_EXPLORING = 50
_STALE_PRECONDITIONER = 2.5  # Rebuild it once λ has moved by this factor.
# The tolerance schedule: after the strict steps it grows tenfold every few, up to the loosest.
_STRICT_STEPS = 70
_STEPS_PER_DECADE = 10
_LOOSEST = 0.01
_PROBED_MODES = 60  # With probes · dof this large, the trace is accurate to about a fifth.
_MOST_PROBES = 12
_NEAR = 3.0  # Right-hand sides share a trace if their λ agree within this factor.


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

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Subspace
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=Subspace(tolerance=1e-4))
    >>> case.error(solution.x) < 0.1
    True
    """

    tolerance: float = 1e-6
    max_iterations: int = 1000
    max_basis: int = whole(80, least=10)
    threads: int = whole(1)

    def _tolerance_at(self, step: int) -> float:
        return self.tolerance

    def solve(self, problem: Problem, lam: Lam, shared: SharedTrace | None = None) -> Solution:
        """A `shared` trace takes the place of this solve's own probes."""
        monitor = Monitor(problem, self.stop, self.history)
        if not problem.b.any():  # x = 0 for every λ, so there is none to choose
            value = problem.lam_guess or problem.lam_range()[1] if isinstance(lam, Rule) else lam
            return monitor.finish(np.zeros(problem.K.shape[1]), value, 0, Status.CONVERGED, dof=0.0)
        run = _SubspaceRun(self, problem, lam, isinstance(lam, Rule) or monitor.needs_dof, shared)
        steps = 0
        with ThreadPoolExecutor(self.threads) if self.threads > 1 else nullcontext() as pool:
            while run.unsettled and steps < self.max_iterations:
                steps += 1
                run.step(steps, pool)
                if problem.progress is not None:
                    problem.progress(steps)
                if monitor.active and monitor.watch(run.x, run.lam, dof=run.dof):
                    break
        status = status_of(run.choice, converged=not run.unsettled)
        family = None if run.dof is None else run.family()
        known = {"misfit": run.data.misfit(run.lam), "dof": run.dof, "choice": run.choice}
        return monitor.finish(run.x, run.lam, steps, status, family=family, **known)


class _SubspaceRun:
    """The state of one solve: λ, and a `Projection` for the data and for each trace probe."""

    def __init__(
        self, solver: Subspace, problem: Problem, lam: Lam, traced: bool, shared: SharedTrace | None
    ) -> None:
        self._problem = problem
        self._tolerance = solver.tolerance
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
        project = partial(Projection, problem, unit=self.lam or typical, capacity=solver.max_basis)
        self.data = project(problem.b)
        self._probes = [project(probe) for probe in draw()] if traced and not shared else []
        if problem.x0 is not None:
            self.data.add(problem.x0, self.lam)
        self.unsettled = [self.data, *self._probes]
        self._preconditioner: tuple[float, Apply] | None = None
        # Residuals at nearby λ make the choice precise. A loose solve can skip those extra steps.
        self._narrow = _NARROW if self._rule and solver.tolerance < 0.01 else 1.0
        self._stale_steps = 0
        self._rounding = (10 * float(np.finfo(precision_of(problem.K)).eps) * norm(problem.b)) ** 2
        self._has_guess = problem.lam_guess is not None
        self._is_exploring = self._rule is not None

    @property
    def _lam_tolerance(self) -> float:
        """The relative accuracy of λ. An estimated trace is too uncertain for a finer one."""
        return min(max(2 * self._tolerance, 2e-3), 0.06)

    @property
    def x(self) -> Array:
        return self.data.solution(self.lam)

    def step(self, count: int, pool: Executor | None) -> None:
        """Grow each subspace that has not settled, update λ, and test them all again."""
        self._tolerance = self._tolerance_at(count)
        # With a good preconditioner or start, residuals at one λ do not show how x varies with λ.
        multiple = (WIDE if self._is_exploring else self._narrow) ** (-1) ** count
        grow = methodcaller("expand", self.lam, self._precondition(), multiple)
        list((pool.map if pool and len(self.unsettled) > 1 else map)(grow, self.unsettled))
        # Slow progress shows only over a longer look back.
        window = max(2, count // 8)
        moved = self.data.movement(self.lam, window)
        if moved < self._lam_tolerance**2 * self._penalty():  # λ is known; let x settle.
            self._narrow = 1.0
        if self._is_exploring:
            # While x is still changing fast, a good guess at λ is better than the rule's choice.
            is_early = self._has_guess and moved > max(self._fitted_noise() / 16, self._rounding)
            self._is_exploring = count < _LEAST_EXPLORING or (is_early and count < _MOST_EXPLORING)
        # In a slow solve one step changes little, so ask the rule less often until the end.
        is_due = count % (window - 1) == 0 or not self._is_moving(window)
        if self._rule is not None and not self._is_exploring and is_due:
            self._move_lam(self._rule)
        if self._traced:
            self.dof = float(self.family().probe.fitted(self.lam))
        limit = self._lam_tolerance / 5 * (self.dof or 0.0) / max(len(self._probes), 1)
        moving = (probe for probe in self._probes if probe.movement(self.lam, window - 1) > limit)
        self.unsettled = list(self._probes if count < _LEAST_EXPLORING else moving)
        if self._is_exploring or self._is_moving(window) or self._is_lam_unsettled():
            self.unsettled.append(self.data)

    def _is_moving(self, window: int) -> bool:
        limit = self._tolerance**2 * self._penalty() + self._rounding
        return self.data.movement(self.lam, window) > limit

    def _move_lam(self, rule: Rule) -> None:
        """Ask the rule, and move λ towards its choice."""
        family = self.family()
        highest = _LARGEST_RISE * self.lam
        choice = rule.choose(family)
        if self._has_guess and choice.lam > highest:
            # The trace is poorly known far above the λ tried, which can fake a minimum there.
            near = rule.choose(replace(family, bounds=(family.bounds[0], highest)))
            choice = near if near.end is None else choice
        # A choice that is held up only by the limit on one step's fall is not at the range's end.
        if choice.end == "lower" and choice.lam <= self._lowest() * 1.01 > self._range[0] * 1.02:
            choice = replace(choice, end=None)
        self.choice = choice
        if self._is_lam_unsettled():
            self.lam = min(choice.lam, highest)
        if not self._is_lam_unsettled():
            self.choice = replace(choice, lam=self.lam)

    def _is_lam_unsettled(self) -> bool:
        """Whether the rule's last choice still differs from the current λ."""
        return self.choice is not None and abs(self.choice.lam / self.lam - 1) > self._lam_tolerance

    def _lowest(self) -> float:
        return max(self._range[0], self.lam / _LARGEST_FALL)

    def _penalty(self) -> float:
        """λ‖Lx‖²."""
        return float(self.data.modes.penalty_term(self.lam))

    def _fitted_noise(self) -> float:
        """The squared noise in the fit: λ‖Lx‖², or σ² tr A if a poor iterate inflates that."""
        if not self._traced:
            return self._penalty()
        family = self.family()
        dof = family.probe.fitted(self.lam)
        residual = family.residual(np.array([self.lam]))[0]
        return min(self._penalty(), residual * dof / max(family.size - dof, 1.0))

    def family(self) -> SpectralFamily:
        own = (probe.modes for probe in self._probes)
        probed = self._shared(self.lam) if self._shared else Modes.joined(own)
        data = self.data
        bounds = self._lowest(), self._range[1]
        return SpectralFamily(self._problem.size, bounds, data.modes, data.unreachable, probed)

    def _precondition(self) -> Apply | None:
        if self._problem.preconditioner is None:
            return None
        built_for = self._preconditioner[0] if self._preconditioner else 0.0
        low, high = sorted([built_for, self.lam])
        # λ often returns after one step, so rebuild only if it stays away for two.
        self._stale_steps = self._stale_steps + 1 if high > _STALE_PRECONDITIONER * low else 0
        if self._preconditioner is None or self._stale_steps > 1:
            self._stale_steps = 0
            self._preconditioner = None  # Free the old one's memory first.
            self._preconditioner = self.lam, self._problem.preconditioner(self.lam)
        return self._preconditioner[1]


def _first_lam(problem: Problem, bounds: tuple[float, float]) -> float:
    """A λ that smooths well, from which the rule can come down."""
    if bounds[0] == bounds[1]:
        return bounds[0]
    direction = problem.K.rmatvec(problem.b.astype(precision_of(problem.K)))
    direction = direction / (norm(direction) or 1.0)
    sigma, mu = norm(problem.K.matvec(direction)), seminorm(problem.L, direction)
    balanced = 1e-2 * (sigma / mu) ** 2 if sigma and mu else np.sqrt(bounds[0] * bounds[1])
    return float(np.clip(balanced, *bounds))


class ScheduledSubspace(Subspace):
    """`Subspace` with a tolerance schedule, for a problem without a good preconditioner.

    It saves products in three ways. The tolerance loosens if the solve is slow. The trace gets only
    as many probes as it needs. Right-hand sides whose λ lie close together share one trace.
    """

    def _tolerance_at(self, step: int) -> float:
        decades = min(max(step - _STRICT_STEPS, 0) / _STEPS_PER_DECADE, 12)
        return max(min(self.tolerance * 10**decades, _LOOSEST), self.tolerance)

    def solve(self, problem: Problem, lam: Lam, shared: SharedTrace | None = None) -> Solution:
        traces: dict[float, KnownTrace] = cached(problem, "traces", dict)
        for near, trace in list(traces.items())[-1:]:
            solution = super().solve(replace(problem, lam_guess=near), lam, trace)
            if solution.status.ok and 1 / _NEAR < solution.lam / near < _NEAR:
                return solution
        solution = self._probed(problem, lam)
        if solution.status.ok and isinstance(family := solution.family, SpectralFamily):
            modes = family.probe
            ratios = modes.sigma2 / np.maximum(modes.mu2, 1e-30 * modes.sigma2 / solution.lam)
            traces[solution.lam] = KnownTrace(ratios, modes.power)
        return solution

    def _probed(self, problem: Problem, lam: Lam) -> Solution:
        if self.trace is not None:
            return super().solve(problem, lam)
        first = Subspace.solve(replace(self, trace=Hutchinson(1)), problem, lam)
        probes = min(round(_PROBED_MODES / max(first.dof or _PROBED_MODES, 1)), _MOST_PROBES)
        if probes < 2 or self.stop is not None:
            return first
        # A fit of few modes needs more probes, but also few steps.
        return Subspace.solve(replace(self, trace=Hutchinson(probes)), problem, lam)
