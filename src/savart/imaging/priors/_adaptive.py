"""Priors that are fitted to the map, by solving again with weights learnt from the last fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._types import Progress
from savart.imaging._fit import Fit
from savart.imaging.methods import Method
from savart.imaging.priors._learners import Learner, learners_of
from savart.imaging.priors._prior import SmoothPrior
from savart.solvers import Status

_ROUNDS = 3
_ROUNDS_WITHOUT_EMPTY_REGIONS = 2
_UNLIKELY = 1e3  # a rise in the objective, in units of the noise's variance
_GAUSSIAN_KURTOSIS = 2.5


class AdaptivePrior(SmoothPrior):
    """Learns where J has edges, and where it is zero. λ stays that of the smooth fit."""

    learns = True

    @property
    def is_linear(self) -> bool:
        return False

    def name_of(self, learnt: tuple[Any, ...]) -> str:
        return super().name_of(learnt) if learnt else "smooth"

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        fit = smooth
        has_converged = smooth.solution.status != Status.MAX_ITERATIONS
        has_signal = any(np.ptp(part.map) for part in smooth.parts)
        if has_converged and has_signal and smooth.noise_level and smooth.solution.lam:
            fit = self._learn(smooth, method, progress)
        return super().refit(fit, method, progress)

    def _learn(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        def rounds(count: int, steps: int, what: str, **kinds: bool) -> Fit:
            fit = smooth
            learners = learners_of(smooth)
            for number in range(1, count + 1):
                progress(f"Learning {what}, round {number}")
                learnt = tuple(one and one.weights(fit, **kinds) for one in learners)
                fit = _solve(smooth, learnt, replace(fit, steps=steps), method)
                steps = fit.steps
            return fit

        fit = rounds(_ROUNDS, smooth.steps, "edges and empty regions", edges=True, empty=True)
        if smooth.problem.model.region.is_masked:
            return fit
        learners = [learner for learner in learners_of(smooth) if learner]
        if any(learner.finds_empty_regions(fit) for learner in learners):
            return fit
        edges = any(self._keeps_edges(learner, smooth) for learner in learners)
        what = "a stationary field"
        fit = rounds(_ROUNDS_WITHOUT_EMPTY_REGIONS, fit.steps, what, edges=edges, empty=False)
        return _with_offset_if_needed(fit, smooth, method)

    def _keeps_edges(self, learner: Learner, smooth: Fit) -> bool:
        return True


class AutomaticPrior(AdaptivePrior):
    """The adaptive prior, unless the currents look like a Gaussian field: then a stationary one."""

    def _keeps_edges(self, learner: Learner, smooth: Fit) -> bool:
        return learner.kurtosis(smooth) > _GAUSSIAN_KURTOSIS


def _solve(smooth: Fit, learnt: tuple[Any, ...], last: Fit, method: Method) -> Fit:
    first = smooth.solution
    problem = replace(
        smooth.problem, learnt=learnt, start=last.start, known_spectrum=smooth.spectrum
    )
    solution = method.solve(problem, first.lam)
    status = first.status if solution.status.ok else solution.status  # A doubtful λ stays so.
    fit = Fit.of(problem, replace(solution, choice=first.choice, status=status), last.steps)
    return replace(fit, dof=smooth.dof)


def _with_offset_if_needed(fit: Fit, smooth: Fit, method: Method) -> Fit:
    """Without empty regions, the mean field is the currents' own unless they would be unlikely."""
    problem = fit.problem
    can_imitate = problem.model.region.has_margins and problem.model.has_free_constant
    if not can_imitate or problem.measurement.background is not None:
        return fit
    freed = tuple(weights and replace(weights, frees_offset=True) for weights in problem.learnt)
    free = _solve(smooth, freed, fit, method)
    fixed, freer = (s.residual**2 + s.lam * s.penalty**2 for s in (fit.solution, free.solution))
    is_needed = fixed - freer > _UNLIKELY * smooth.noise_level**2
    return free if is_needed else replace(fit, steps=free.steps)
