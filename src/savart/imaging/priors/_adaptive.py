"""Priors that are fitted to the map, by solving again with weights learnt from the last fit."""

from dataclasses import replace

import numpy as np

from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging._penalty import Weights
from savart.imaging._problem import Start
from savart.imaging.methods import Method
from savart.imaging.priors._learning import Learner
from savart.imaging.priors._smooth import Smooth
from savart.solvers import Status

_ROUNDS, _TEXTURE_ROUNDS = 3, 2
_WEAK, _WEAKER = 0.1, 0.03  # of the root mean square of |J|
_PILED_UP, _LEAST_VOID = 0.45, 0.03  # shares of the weak area, and of all
_UNLIKELY = 1e3  # a rise in the objective, over the noise's variance
_GAUSSIAN_KURTOSIS = 2.5


class Adaptive(Smooth):
    """Learns the edges, and the empty regions if there are any. λ stays the smooth fit's."""

    @property
    def is_linear(self) -> bool:
        return False

    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit:
        fit = smooth
        has_converged = smooth.solution.status != Status.MAX_ITERATIONS
        if has_converged and smooth.noise_level and smooth.solution.lam and np.ptp(smooth.g):
            fit, learner = _learn(smooth, smooth.steps, method, progress, edges=True, voids=True)
            is_masked = smooth.problem.model.geometry.is_masked
            if not (is_masked or _has_voids(learner.in_frame(learner.squared_current(fit)))):
                edges = self._keeps_edges(learner.in_frame(learner.hessian(smooth)))
                fit, _ = _learn(smooth, fit.steps, method, progress, edges=edges, voids=False)
                fit = _with_offset_if_needed(fit, smooth, method)
        return super().refit(fit, method, progress)

    def _keeps_edges(self, hessian: Array) -> bool:
        return True


class Best(Adaptive):
    """The adaptive prior, unless the map looks like a Gaussian field: then a stationary one."""

    def _keeps_edges(self, hessian: Array) -> bool:
        """By the kurtosis of ∇J, which is 1.75 for a Gaussian field that favours no direction."""
        power = np.sum(hessian**2, axis=0)
        return bool(np.mean(power**2) > _GAUSSIAN_KURTOSIS * np.mean(power) ** 2)


def _learn(
    smooth: Fit, steps: int, method: Method, progress: Progress, *, edges: bool, voids: bool
) -> tuple[Fit, Learner]:
    learner, fit = Learner(smooth), smooth
    rounds = _ROUNDS if voids else _TEXTURE_ROUNDS
    for count in range(1, rounds + 1):
        progress(f"Learning {'edges and empty regions' if voids else 'a texture'}, round {count}")
        fit = _solve(smooth, learner.weights(fit, edges=edges, voids=voids), fit, steps, method)
        steps = fit.steps
    return fit, learner


def _solve(smooth: Fit, weights: Weights, start: Fit, steps: int, method: Method) -> Fit:
    first = smooth.solution
    problem = replace(
        smooth.problem, weights=weights, start=Start(start.wide, first.lam), surveyed=smooth.survey
    )
    solution = method.solve(problem, first.lam)
    status = first.status if solution.status.ok else solution.status  # doubts about λ still hold
    fit = Fit.of(problem, replace(solution, choice=first.choice, status=status), steps)
    return replace(fit, dof=smooth.dof)


def _with_offset_if_needed(fit: Fit, smooth: Fit, method: Method) -> Fit:
    """A texture's mean field may be its own, unless only unlikely currents could make it."""
    problem = fit.problem
    assert problem.weights is not None
    if not problem.model.geometry.has_margins or problem.measurement.background is not None:
        return fit
    free = _solve(smooth, replace(problem.weights, frees_offset=True), fit, fit.steps, method)
    costs = [s.residual**2 + s.lam * s.penalty**2 for s in (fit.solution, free.solution)]
    is_needed = costs[0] - costs[1] > _UNLIKELY * smooth.noise_level**2
    return free if is_needed else replace(fit, steps=free.steps)


def _has_voids(squared_current: Array) -> bool:
    """Whether weak currents pile up at zero.

    Where J only passes through zero, the area below a level goes as the level's square.
    """
    weak, weaker = (
        np.mean(squared_current < t**2 * squared_current.mean()) for t in (_WEAK, _WEAKER)
    )
    return bool(weaker > max(_PILED_UP * weak, _LEAST_VOID))
