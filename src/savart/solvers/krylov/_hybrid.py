"""The loop of a hybrid that keeps its whole basis, and its search for λ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from savart._types import Apply, Array
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Status, status_of
from savart.solvers.choice._family import Modes, SpectralFamily
from savart.solvers.choice._rules import Choice, Rule, WeightedGCV
from savart.solvers.choice._trace import Hutchinson, draw_probes
from savart.solvers.direct._gsvd import GSVD
from savart.solvers.krylov._iterative import Iterative
from savart.solvers.krylov._monitor import Monitor
from savart.solvers.krylov._span import Span


class GrowingSpan(Span, ABC):
    @abstractmethod
    def grow(self, lam: float, precondition: Apply | None) -> None:
        """Take one step."""

    @abstractmethod
    def is_minimum(self, lam: float, tolerance: float) -> bool:
        """Whether further steps would leave x within the tolerance."""


@dataclass(frozen=True, kw_only=True)
class SpanHybrid(Iterative, ABC):
    """A base for hybrids, which differ in how their span grows. Probes grow spans of their own."""

    tolerance: float = 1e-3
    max_iterations: int = 500

    @abstractmethod
    def _span(self, problem: Problem, b: Array, x0: Array | None = None) -> GrowingSpan: ...

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        monitor = Monitor(problem, self.stop, self.history)
        search = _Search(problem, lam, self, monitor.needs_dof)
        data = self._span(problem, problem.b, problem.x0)
        if data.is_trivial:
            return monitor.finish(data.x, search.lam, 0, Status.CONVERGED)

        def grow(span: GrowingSpan) -> bool:
            before = len(span.V.rows)
            span.grow(search.lam, search.precondition)
            return len(span.V.rows) > before

        for steps in range(1, self.max_iterations + 1):
            grew = [grow(span) for span in [data, *search.probes]]
            # Late steps change λ little, and a decomposition costs many times a solve.
            due = steps >= 1.1 * search.last_step or not any(grew) or monitor.needs_dof
            due = due or steps == self.max_iterations
            if due:
                search.update(data, steps)
            if due or monitor.active:
                data.minimise(search.lam)
            converged = (
                due
                and search.is_settled
                and (not grew[0] or data.is_minimum(search.lam, self.tolerance))
            )
            if monitor.watch(data.x, search.lam, misfit=data.misfit, dof=search.dof) or converged:
                break
        return monitor.finish(
            data.x,
            search.lam,
            steps,
            status_of(search.choice, converged),
            dof=search.dof,
            choice=search.choice,
            family=search.family,
        )


class _Search:
    """The current λ, and what it takes to choose the next."""

    def __init__(
        self, problem: Problem, lam: float | Rule, solver: SpanHybrid, needs_dof: bool
    ) -> None:
        self._problem, self._bounds = problem, problem.lam_range()
        self._rule = lam if isinstance(lam, Rule) else None
        self._adaptive = lam == WeightedGCV()
        self._weights: list[float] = []
        self._recent: list[tuple[float, float]] = []
        guess = problem.lam_guess or float(np.sqrt(self._bounds[0]) * np.sqrt(self._bounds[1]))
        self.lam = guess if isinstance(lam, Rule) else lam
        self.choice: Choice | None = None
        self.dof: float | None = None
        self.family: SpectralFamily | None = None
        self.last_step = 0
        self._preconditioned: tuple[float, Apply] | None = None
        self._vectors = np.empty((0, problem.b.size))
        if needs_dof or (self._rule and not self._adaptive):
            few = Hutchinson(1 if problem.size >= 10_000 else 2)
            self._vectors = draw_probes(problem, solver.trace or few, solver.rng)
        probes = (solver._span(problem, vector) for vector in self._vectors)
        self.probes = [probe for probe in probes if not probe.is_trivial]

    @property
    def precondition(self) -> Apply | None:
        if self._problem.preconditioner is None or self.lam == 0:
            return None
        # Building a preconditioner may be dear, and one for a nearby λ serves as well.
        if self._preconditioned is None or not 1 / 3 < self._preconditioned[0] / self.lam < 3:
            self._preconditioned = self.lam, self._problem.preconditioner(self.lam)
        return self._preconditioned[1]

    @property
    def is_settled(self) -> bool:
        """Whether λ and the trace have held within 5% over the last four updates."""
        if self._rule is None:
            return True
        recent = np.array(self._recent[-4:])
        if self._adaptive:
            # The mean weight drifts down for ever; steps beyond a solved problem only add noise.
            return len(recent) == 4
        return len(recent) == 4 and bool(np.all(np.ptp(recent, axis=0) <= 0.05 * recent[-1]))

    def update(self, data: GrowingSpan, step: int) -> None:
        self.last_step = step
        if self._rule is None and not self.probes:
            return
        gsvd, b = data.decompose()
        own = Modes(gsvd.gain, gsvd.cost, np.ones(gsvd.gain.size))
        probe = self._trace_modes(data, gsvd, own) if self.probes else own
        family = replace(gsvd.family(b, self._problem.size, self._bounds), probe=probe)
        self.family = family if self.probes else None
        if self._adaptive:
            small = replace(family, size=min(gsvd.gain.size + 1, family.size), probe=own)
            self._weights.append(_ideal_weight(small))
            self.choice = WeightedGCV(float(np.mean(self._weights))).choose(small)
        elif self._rule is not None:
            self.choice = self._rule.choose(family)
        self.lam = self.choice.lam if self.choice else self.lam
        trace = float(family.trace(np.array([self.lam]))[0])
        self.dof = trace if self.probes else None
        self._recent.append((self.lam, 1 + (self.dof or 0)))

    def _trace_modes(self, data: Span, gsvd: GSVD, own: Modes) -> Modes:
        parts = [small.modes(z) for small, z in (probe.decompose() for probe in self.probes)]
        if self._problem.colour is None:
            # On b's subspace the trace is known, so the probes' error there can be taken out.
            # That helps only once the subspace holds most of the fit.
            lam = np.array([self.lam])
            known, *probed = (float(part.kept(lam)[0] @ part.power) for part in [own, *parts])
            trust = np.clip(2 * known / sum(probed) - 1, 0, 1)
            seen = gsvd.modes(self._vectors @ data.U.rows.T)
            parts.append(replace(seen, power=trust * (1 - seen.power)))
        columns = zip(*((part.gain, part.cost, part.power) for part in parts), strict=True)
        return Modes(*map(np.concatenate, columns))


def _ideal_weight(family: SpectralFamily) -> float:
    """The weight, at most 1, that makes weighted GCV level at the weakest mode's λ."""
    modes = family.data
    lam = np.array([1 / max(np.max(modes.cost / modes.gain), 1 / family.bounds[1])])
    kept, lost = modes.kept(lam)[0], modes.lost(lam)[0]
    # Half the slope of ‖r‖² and minus that of tr A, in log λ.
    rise, fall = (lost**2 * kept) @ modes.power, kept @ lost
    balance = rise * kept.sum() + fall * family.residual(lam)[0]
    return min(float(family.size * rise / balance), 1.0) if rise > 0 else 1.0
