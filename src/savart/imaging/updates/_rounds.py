"""The loop: solve, look at the fit, update the problem, and repeat."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from savart._threads import meanwhile
from savart._types import Progress
from savart.imaging._fit import Fit
from savart.imaging._problem import Problem, Start
from savart.imaging.methods import Method
from savart.solvers import Rule

_MOST_ROUNDS = 25


class Update:
    """Learns something about a problem from its fit.

    One that `reads_currents`, and not the residual alone, gets polished fits. It leaves a `doubt`
    while it has not settled.
    """

    reads_currents = False
    doubt: str | None = None

    def begin(self, problem: Problem) -> Problem:
        """What can be learnt before any fit."""
        return problem

    def revise(self, fit: Fit) -> dict[str, Any]:
        """The fields of the problem that should change; none, once it has settled."""
        raise NotImplementedError


def settle(
    problem: Problem,
    method: Method,
    lam: float | Rule,
    updates: Sequence[Update],
    progress: Progress,
) -> Fit:
    with meanwhile(partial(method.prepare, problem.model), problem.data.size):
        for update in updates:
            problem = update.begin(problem)
    always_polish, steps = any(update.reads_currents for update in updates), 0
    for count in range(1, _MOST_ROUNDS + 1):
        progress("Solving" if count == 1 else f"Solving again, round {count}")
        solution = method.solve(problem, lam)
        fit = Fit.of(
            problem, method.polish(problem, solution) if always_polish else solution, steps
        )
        changes = {name: part for update in updates for name, part in update.revise(fit).items()}
        if not changes or count == _MOST_ROUNDS:
            break
        problem, steps = replace(problem, start=Start(fit.wide, solution.lam), **changes), fit.steps
    polished = solution if always_polish else method.polish(problem, solution)
    return fit if polished is solution else Fit.of(problem, polished, steps)
