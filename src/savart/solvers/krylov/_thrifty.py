"""The default for a problem that brings no preconditioner: a hybrid that counts its products."""

from dataclasses import dataclass, replace

import numpy as np

from savart.solvers._problem import Problem, remembered
from savart.solvers._solution import Solution
from savart.solvers.choice._family import SpectralFamily
from savart.solvers.choice._rules import Rule
from savart.solvers.choice._trace import Hutchinson
from savart.solvers.krylov._probing import KnownTrace, SharedTrace
from savart.solvers.krylov._subspace import Subspace

_STRICT_STEPS, _STEPS_PER_DECADE, _LOOSEST = 70, 10, 0.01
_PROBED_MODES, _MOST_PROBES = 60, 12  # probes times dof, for a trace within a fifth
_NEAR = 3.0


@dataclass(frozen=True, kw_only=True)
class Thrifty(Subspace):
    """`Subspace` with as few probes as the trace needs, whose tolerance gives way in a slow solve.

    Right-hand sides whose λ lie close together share one trace.
    """

    def _tolerance_at(self, step: int) -> float:
        decades = min(max(step - _STRICT_STEPS, 0) / _STEPS_PER_DECADE, 12)
        return max(min(self.tolerance * 10**decades, _LOOSEST), self.tolerance)

    def solve(
        self, problem: Problem, lam: float | Rule, shared: SharedTrace | None = None
    ) -> Solution:
        traces: dict[float, KnownTrace] = remembered(problem, "traces", dict)
        for near, trace in list(traces.items())[-1:]:
            solution = super().solve(replace(problem, lam_guess=near), lam, trace)
            if solution.status.ok and 1 / _NEAR < solution.lam / near < _NEAR:
                return solution
        solution = self._probed(problem, lam)
        if solution.status.ok and isinstance(family := solution.family, SpectralFamily):
            gain, cost, power = vars(family.probe).values()
            ratios = gain / np.maximum(cost, 1e-30 * gain / solution.lam)
            traces[solution.lam] = KnownTrace(ratios, power)
        return solution

    def _probed(self, problem: Problem, lam: float | Rule) -> Solution:
        if self.trace is not None:
            return super().solve(problem, lam)
        first = Subspace.solve(replace(self, trace=Hutchinson(1)), problem, lam)
        probes = min(round(_PROBED_MODES / max(first.dof or _PROBED_MODES, 1)), _MOST_PROBES)
        if probes < 2 or self.stop is not None:
            return first
        # A fit of few modes needs more probes, but also few steps.
        return Subspace.solve(replace(self, trace=Hutchinson(probes)), problem, lam)
