"""Signs that a rule's λ is not to be believed, though its solver converged."""

import numpy as np
import scipy.fft
from scipy.special import chdtrc

from savart._types import Array
from savart.solvers._linear import norm
from savart.solvers._problem import Problem
from savart.solvers._solution import Solution, Status
from savart.solvers.choice._rules import (
    GCV,
    UPRE,
    Auto,
    Discrepancy,
    Likelihood,
    RobustGCV,
    WeightedGCV,
)

_ASSUME_WHITE = Auto | GCV | WeightedGCV | RobustGCV | Likelihood | UPRE
_CHANCE = 1e-4  # of a false alarm
_LEAST_EXCESS = 1.3
_LOUDEST = 5.0  # a few waves of signal that the fit has left are no noise


def audited(problem: Problem, lam: object, solution: Solution) -> Status:
    """The solution's status, or what a closer look puts in its place."""
    if solution.status != Status.CONVERGED or solution.choice is None or solution.dof is None:
        return solution.status
    if (family := solution.family) is not None:
        at, free = family.trace(np.array([solution.choice.lam, family.bounds[1]]))
        if at - free < 0.5 <= free:  # no penalised mode is even half kept
            return Status.LAM_AT_UPPER_END
    guesses_noise = isinstance(lam, Discrepancy) and lam.noise is None
    if problem.colour is None and (isinstance(lam, _ASSUME_WHITE) or guesses_noise):
        misfit, floor = problem.misfit(solution.x), getattr(lam, "noise_floor", 1e-6)
        misfit = misfit if problem.observed is None else misfit[problem.observed]
        noise = norm(misfit) / np.sqrt(max(problem.size - solution.dof, 1.0))
        if _has_loud_band(misfit / np.hypot(noise, floor * norm(problem.b) / np.sqrt(misfit.size))):
            return Status.CORRELATED_NOISE
    return solution.status


def _has_loud_band(misfit: Array) -> bool:
    """Whether some band of frequencies holds more than white noise of unit variance would.

    A linear fit only takes power out of white noise, so this holds whatever K is.
    """
    power = np.minimum(scipy.fft.dct(misfit.astype(float), norm="ortho") ** 2, _LOUDEST * 2)
    sums, chances = np.r_[0, np.cumsum(power)], []
    for width in (power.size // parts for parts in (2, 3, 4, 6, 8, 12, 16, 24, 32)):
        if width >= 8:
            loudest = np.max(sums[width:] - sums[:-width])
            if loudest > _LEAST_EXCESS * width:
                chances.append(chdtrc(width, loudest) * power.size / width)
    return min(chances, default=1.0) < _CHANCE
