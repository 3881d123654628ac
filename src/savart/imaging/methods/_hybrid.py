"""The default: the subspace hybrid, in the least precision and to the tolerance that will do."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._threads import workers
from savart.imaging._fit import SingleSolution
from savart.imaging._problem import Problem
from savart.imaging.methods._filters import Filter
from savart.imaging.methods._method import Method, excused
from savart.imaging.model._gaps import has_gap_at_frame
from savart.imaging.model._model import Model
from savart.imaging.precondition._preconditioner import prepare
from savart.solvers import KnownTrace, Rule, Solution, Status, Subspace, resolve_solver

# The iteration's error, as a share of the error that the noise causes.
_TOLERANCE, _FINEST = 0.03, 2e-3
_SMALL = 15_000  # values; below this, steps are so cheap that the error is made smaller
_BASIS_BYTES = 2**32
# A restart before x has settled misleads the rule for λ, so a usual solve must need none.
# At the fixed λ of a learnt prior it does no harm.
_LEAST_BASIS, _LEARNT_BASIS, _MOST_BASIS = 14, 30, 120
_TIGHT_TOLERANCE = 0.3  # over the root of the pixels, as the error lies in a few modes only
_FEW_GAPS = 0.02
_SOME, _MANY = 100, 5000  # degrees of freedom
_BULK = 15  # times as many as lie along the rim
_MOST_STEPS, _MOST_TIGHT_STEPS = 600, 1500


class Hybrid(Method):
    takes_start = takes_priors = True

    def prepare(self, model: Model) -> None:
        low, high = model.symbols.single_precision_range
        if model.scan.is_grid and not model.geometry.repeats and low < high:
            model.field(np.float32)
            prepare(model)

    def _solve(self, problem: Problem, lam: float | Rule) -> Solution:
        first = problem.survey.lam if isinstance(lam, Rule) else lam
        solution = self._iterate(problem, lam, dtype := problem.precision(first, hopeful=True))
        if dtype == np.float64:
            return solution
        if problem.weights and solution.status == Status.MAX_ITERATIONS:
            return self._iterate(problem, lam, np.float64)
        if problem.precision(solution.lam, hopeful=True) == np.float64:
            problem = replace(problem, surveyed=replace(problem.survey, lam=solution.lam))
            return self._iterate(problem, lam, np.float64)
        return solution

    def _iterate(self, problem: Problem, lam: float | Rule, dtype: type) -> Solution:
        matrices, start, guess = problem.matrices(dtype, lam), problem.start, problem.survey.lam
        known = None if self._settings.get("trace") else _known_trace(problem, lam)
        lam, shared = problem.guarded(lam, matrices.lam_guess), None
        # A fit that outliers have ruined is a worse start than none.
        if (
            start is not None
            and start.wide.shape == problem.model.wide.shape
            and (start.lam < 30 * guess or start.lam == lam)
        ):
            # A λ far from what the spectrum suggests belongs to another kind of map.
            guess = start.lam if guess / 3 < start.lam < 3 * guess else guess
            matrices = replace(matrices, x0=problem.model.unknowns(start.wide), lam_guess=guess)
            shared = problem.noise.trace(dtype) if matrices.colour is None else None
        elif isinstance(lam, Rule) and problem.model.scan.is_grid and not problem.amend:
            matrices = replace(
                matrices, lam_guess=np.clip(problem.sketch.lam, guess / 5, 5 * guess)
            )
        solution = excused(
            self._solver(problem, dtype).solve(matrices, lam, known or shared), matrices.b
        )
        return SingleSolution(**vars(solution)) if dtype == np.float32 else solution

    def polish(self, problem: Problem, solution: Solution) -> Solution:
        """Solve far more closely if a gap meets an open frame.

        Large currents can then enter through the gap and all but cancel each other's field. They
        change the objective so little that the usual tolerance lets them stand.
        """
        model, lam = problem.model, solution.lam
        is_open = model.edges == "open" and model.scan.is_grid and solution.status.ok
        is_open &= not model.geometry.has_margins  # there the preconditioner finds these currents
        if not (is_open and has_gap_at_frame(problem.noise.used, model.geometry.inside)):
            return solution
        solver = self._solver(problem, dtype := problem.precision(lam))
        tolerance = min(_TIGHT_TOLERANCE / np.sqrt(problem.data.size), _FINEST)
        steps = self._settings.get("max_iterations") or _MOST_TIGHT_STEPS
        solver = replace(solver, tolerance=tolerance, max_iterations=steps)
        tight = solver.solve(problem.matrices(dtype), lam)
        return replace(
            tight,
            iterations=solution.iterations + tight.iterations,
            dof=solution.dof,
            choice=solution.choice,
        )

    def _solver(self, problem: Problem, dtype: type) -> Any:
        size = max(problem.data.size, problem.model.geometry.inside.size)
        basis = _BASIS_BYTES // (3 * size * np.dtype(dtype).itemsize)
        # The preconditioner may suit a user's own parts less well.
        tolerance = 0 if problem.amend else _TOLERANCE * min(size / _SMALL, 1)
        solver = Subspace(
            tolerance=max(tolerance, _FINEST),
            max_iterations=_MOST_STEPS // (3 if problem.weights and dtype == np.float32 else 1),
            max_basis=int(
                np.clip(basis, _LEAST_BASIS, _LEARNT_BASIS if problem.weights else _MOST_BASIS)
            ),
            threads=1 if problem.amend else min(workers(size), 2),
        )
        return resolve_solver(solver, **self._settings)


def _known_trace(problem: Problem, lam: float | Rule) -> KnownTrace | None:
    """Away from rims and gaps, the symbol gives the trace more closely than a random probe."""
    model, used, measurement = problem.model, problem.noise.used, problem.measurement
    is_plain = model.scan.is_grid and not (problem.amend or problem.weights or measurement.lines)
    if not (is_plain and measurement.trust is None and isinstance(lam, Rule)):
        return None
    geometry, dof = model.geometry, model.symbols.dof(used, problem.survey.lam)
    is_whole = geometry.has_margins and not geometry.is_masked and used.mean() > 1 - _FEW_GAPS
    at_rim = model.symbols.rim * np.sqrt(dof / np.count_nonzero(geometry.inside))
    if dof > (_SOME if is_whole else max(_MANY, _BULK * at_rim)):
        return KnownTrace(*model.symbols.modes(used, problem.spectrum(lam).power))
    return None


class Automatic(Hybrid):
    """The Fourier filter where that is exact, and else the hybrid."""

    def filter_for(self, problem: Problem) -> Filter | None:
        is_stepwise = any(self._settings.get(name) for name in ("stop", "trace", "history"))
        fourier = Filter("fft", 0.0)
        return None if is_stepwise or fourier.obstacle(problem) else fourier

    def _solve(self, problem: Problem, lam: float | Rule) -> Solution:
        fourier = self.filter_for(problem)
        return super()._solve(problem, lam) if fourier is None else fourier.solve(problem, lam)
