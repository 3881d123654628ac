"""History and stopping rules, shared by the iterative solvers."""

from typing import Any, NamedTuple

import numpy as np

from savart._types import Array
from savart.solvers._base import Problem, Solution, Status
from savart.solvers._linear import check_iterate, norm, seminorm, to_complex
from savart.solvers._solution import History, solution_at
from savart.solvers.choice._stopping import Step, Stop, StopAtMinimum, Stops, resolve_stops


class _Verdict(NamedTuple):
    """The step that a rule would return, with the solver's own unknowns there."""

    rule: Stop
    step: Step
    x: Array


class Monitor:
    """Watches one run. Call `watch` after each step, and `finish` for the `Solution`.

    A solver for which x is costly to form may skip `watch` unless the monitor is `active`.
    """

    def __init__(self, problem: Problem, stop: Stops = None, history: bool = False) -> None:
        self._problem = problem
        self._rules = resolve_stops(stop)
        self._rows: list[tuple[float, ...]] | None = [] if history else None
        self._minima: dict[int, tuple[float, _Verdict]] = {}
        self._scores: dict[int, float] = {}
        self._lift = problem.lift or (lambda x: x)
        start = np.zeros(problem.K.shape[1]) if problem.x0 is None else problem.x0
        self._previous = self._lift(start)
        self._iteration = 0
        self._chosen: _Verdict | None = None
        self.active = history or bool(self._rules)
        self.needs_dof = any(rule.needs_dof for rule in self._rules)

    def watch(
        self, x: Array, lam: float, *, misfit: Array | None = None, dof: float | None = None
    ) -> bool:
        """Record a step, and say whether a rule ends the run. `misfit` is b − Kx, if known."""
        self._iteration += 1
        if not self.active:
            return False
        problem = self._problem
        x = x.copy()
        misfit = problem.misfit(x) if misfit is None else misfit
        misfit = to_complex(misfit) if problem.parts == 2 else misfit
        seen = self._lift(x)
        step = Step(problem, self._iteration, seen, lam, misfit, norm(seen - self._previous), dof)
        self._previous = seen
        if self._rows is not None:
            truth = problem.truth
            error = np.nan if truth is None else norm(seen - truth) / (norm(truth) or np.nan)
            self._rows.append((lam, step.residual, seminorm(problem.L, x), error))
        # Ask every rule before looking at the answers, so that each one sees every step.
        verdicts = [self._verdict(i, _Verdict(rule, step, x)) for i, rule in enumerate(self._rules)]
        self._chosen = next(filter(None, verdicts), None)
        return self._chosen is not None

    def finish(self, x: Array, lam: float, steps: int, status: Status, **known: Any) -> Solution:
        """The solution at the last step, or at the step that a stopping rule prefers.

        `status` is the solver's own verdict, which holds unless a rule ended the run. `known` holds
        the `misfit`, `dof`, `choice` and `family` at the last step, if the solver has them.
        """
        chosen = self._chosen
        if chosen is not None:
            status = Status.STOPPED_BY_RULE
        if chosen is None or chosen.step.iteration == self._iteration:
            # The run ended while a rule was still looking past its minimum.
            passed = (v for _, v in self._minima.values() if v.step.iteration < self._iteration)
            chosen = next(passed, chosen)
        if chosen is not None and (step := chosen.step).iteration < self._iteration:
            # Of what is known at the last step, only the choice of an unchanged λ still holds.
            known = (known if step.lam == lam else {}) | {"misfit": None, "dof": step.dof}
            x, lam, steps = chosen.x, step.lam, step.iteration
            status = Status.STOPPED_BY_RULE if status.ok else status
        check_iterate(x)
        known["stopped_by"] = chosen.rule if chosen else None
        if self._rows is not None:
            known["history"] = History(*np.reshape(self._rows, (-1, 4)).T)
        return solution_at(self._problem, x, lam, iterations=steps, status=status, **known)

    def _verdict(self, index: int, now: _Verdict) -> _Verdict | None:
        """The step to return, if this rule ends the run now."""
        rule, step = now.rule, now.step
        if not isinstance(rule, StopAtMinimum):
            return now if rule.reached(step) else None
        score = rule.score(step)
        if index not in self._minima or score < self._minima[index][0]:
            self._minima[index] = score, now
        falling = score < self._scores.get(index, np.inf)
        self._scores[index] = score
        best = self._minima[index][1]
        waited = step.iteration - (at := best.step.iteration) >= max(rule.patience, at // 4)
        return best if waited and not falling else None
