"""Signs that a rule's λ is not to be believed, though its solver converged."""

import numpy as np
import scipy.fft
from scipy.special import betainc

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
_NARROWEST = 8
_LOUDEST = 10.0  # times the noise; a few waves of signal that the fit has left are no noise


def audited(problem: Problem, lam: object, solution: Solution) -> Status:
    """The solution's status, or what a closer look puts in its place."""
    if solution.status != Status.CONVERGED or solution.choice is None or solution.dof is None:
        return solution.status
    spare = problem.size - 2 * solution.dof  # tr (I − A)², but for tr A²
    if (family := solution.family) is not None:
        lams = np.array([solution.choice.lam, family.bounds[1]])
        dof, free = family.trace(lams)
        if dof - free < 0.5 <= free:  # no penalised mode is even half kept
            return Status.LAM_AT_UPPER_END
        spare += family.trace_squared(lams)[0]
    guesses_noise = isinstance(lam, Discrepancy) and lam.noise is None
    if problem.colour is None and (isinstance(lam, _ASSUME_WHITE) or guesses_noise):
        misfit, floor = problem.misfit(solution.x), getattr(lam, "noise_floor", 1e-6)
        misfit = misfit if problem.observed is None else misfit[problem.observed]
        if _has_loud_band(misfit / norm(problem.b), spare, floor**2):
            return Status.CORRELATED_NOISE
    return solution.status


def _has_loud_band(misfit: Array, spare: float, floor: float) -> bool:
    """Whether a band of frequencies holds more of the power than `spare` white modes would allow.

    A linear fit only takes power out of white noise, so this holds whatever K is.
    """
    power = scipy.fft.dct(misfit.astype(float), norm="ortho") ** 2 + floor / misfit.size
    spare = min(spare, power.size)
    sums, chances = (
        np.r_[0, np.cumsum(np.minimum(power, _LOUDEST * power.sum() / max(spare, 1)))],
        [],
    )
    for width in (int(spare / parts) for parts in (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)):
        if width >= _NARROWEST and sums[-1]:
            share = np.max(sums[width:] - sums[:-width]) / sums[-1]
            if share > _LEAST_EXCESS * width / spare:
                chance = betainc((spare - width) / 2, width / 2, max(1 - share, 0))
                chances.append(chance * power.size / width)
    return min(chances, default=1.0) < _CHANCE
