"""Tests of whether a rule's λ can be believed, once its solver has converged."""

import numpy as np
import scipy.fft
from scipy.special import betainc

from savart._types import Array
from savart.solvers._base import Problem, Solution, Status
from savart.solvers._linear import is_identity, norm
from savart.solvers.choice import _rules as rules
from savart.solvers.choice._family import Family

_CROSS_VALIDATIONS = rules.GCV | rules.WeightedGCV | rules.RobustGCV
_ASSUME_WHITE = _CROSS_VALIDATIONS | rules.Auto | rules.Likelihood | rules.UPRE
_FALSE_ALARM = 1e-4  # the chance that white noise is reported as correlated
_LEAST_EXCESS = 1.3  # A band is suspect if it has this many times its share of the power.
_NARROWEST = 8  # modes in a band
_RISE = 30.0  # by which late modes must outweigh earlier ones to break the Picard condition
# The power of each frequency is capped at this many times the noise's, so that a few waves of
# unfitted signal are not mistaken for correlated noise.
_LOUDEST = 10.0


def diagnose(problem: Problem, lam: object, solution: Solution) -> Status:
    """The solution's status, or a worse one if λ is too large or the noise is not white."""
    if solution.status != Status.CONVERGED or solution.choice is None or solution.dof is None:
        return solution.status
    spare = problem.size - 2 * solution.dof  # Adding tr A² below makes this tr (I − A)².
    if (family := solution.family) is not None:
        lams = np.array([solution.choice.lam, family.bounds[1]])
        dof, free = family.trace(lams)
        if dof - free < 0.5 <= free:  # Every penalised mode has a filter factor below 1/2.
            return Status.LAM_AT_UPPER_END
        spare += family.trace_squared(lams)[0]
    guesses_noise = isinstance(lam, rules.Discrepancy) and lam.noise is None
    if problem.colour is None and (isinstance(lam, _ASSUME_WHITE) or guesses_noise):
        misfit = problem.misfit(solution.x)
        floor = getattr(lam, "noise_floor", 1e-6)
        misfit = misfit if problem.observed is None else misfit[problem.observed]
        fits_noise = family and is_identity(problem.L) and _breaks_picard_condition(family, lams[0])
        if fits_noise or _has_excess_band(misfit / norm(problem.b), spare, floor**2):
            return Status.CORRELATED_NOISE
    return solution.status


def _breaks_picard_condition(family: Family, lam: float) -> bool:
    """Whether most of ‖x‖ comes after a stretch of modes that add next to nothing.

    That breaks the Picard condition: the fit has taken up noise, and left none to be seen.
    """
    lams = np.geomspace(family.bounds[1], lam, 200)
    dof, residual = np.maximum.accumulate(family.trace(lams)), family.residual(lams)
    edges = np.arange(0, dof[-1], _NARROWEST)
    if edges.size < 4:
        return False
    power, left = (np.interp(edges, dof, values) for values in (family.penalty(lams), residual))
    added = np.diff(power)
    is_early = (left[1:] < 0.01 * residual[0]) & (power[1:] < 0.8 * power[-1])
    return bool(np.any(is_early & (_RISE * added < added[-2:].mean())))


def _has_excess_band(misfit: Array, spare: float, floor: float) -> bool:
    """Whether a band of frequencies holds more of the power than `spare` white modes would allow.

    A linear fit only takes power out of white noise, so this holds whatever K is.
    """
    power = scipy.fft.dct(misfit.astype(float), norm="ortho") ** 2 + floor / misfit.size
    spare = min(spare, power.size)
    sums = np.r_[0, np.cumsum(np.minimum(power, _LOUDEST * power.sum() / max(spare, 1)))]
    chances = []
    for width in (int(spare / parts) for parts in (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)):
        if width >= _NARROWEST and sums[-1]:
            share = np.max(sums[width:] - sums[:-width]) / sums[-1]
            if share > _LEAST_EXCESS * width / spare:
                chance = betainc((spare - width) / 2, width / 2, max(1 - share, 0))
                chances.append(chance * power.size / width)
    return min(chances, default=1.0) < _FALSE_ALARM
