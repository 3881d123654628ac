"""Fits a map again and again, until the outliers and the indicator's correction have settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._fitter import FLOOR_RULE, Fitter
from savart.imaging._gaps import fill_gaps
from savart.imaging._indicator import Indicator
from savart.imaging._outliers import find_outliers
from savart.imaging._survey import Survey, survey
from savart.imaging._weighting import relative_weights
from savart.solvers import Status

Progress = Callable[[str], None]

_MOST_OUTLIER_ROUNDS = 5
_MOST_ROUNDS = 25
_SETTLED_FACTOR = 2e-3


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The last round. `data` is the reading times `factor`, less the applied field.

    `outliers` are those in sight in the last residual; all but `used` pixels were left out.
    """

    data: Array
    factor: Array | float
    used: Array
    outliers: Array
    survey: Survey
    fit: Fit
    iterations: int
    is_settled: bool


def fit_cleanly(
    fitter: Fitter, reading: Array, usable: Array, clipped: Array, progress: Progress
) -> Cleaned:
    setup = fitter.setup
    applied = np.reshape(setup.applied_field, (-1, 1, 1))
    indicator = None if setup.anisotropy_field is None else Indicator(setup, fitter.shape)
    may_reject = setup.reject_outliers and not (setup.is_filter or setup.is_cg)
    factor: Array | float = 1.0
    rejected, fit, iterations = np.zeros_like(usable), None, 0
    for count in range(1, _MOST_ROUNDS + 1):
        progress("Solving" if count == 1 else f"Solving again, round {count}")
        used = usable & ~rejected
        if np.count_nonzero(used) < 16:
            raise InputError("Fewer than 16 pixels are left to fit. Check the map and the crop.")
        data = reading * factor - applied if indicator or applied.any() else reading
        filled = fill_gaps(data, used) if fit is None else np.where(used, data, fit.predicted)
        seen = survey(filled, setup)
        fit = fitter.fit(data, used, seen, start=None if fit is None else fit.g)
        iterations += fit.solution.iterations

        # Filled gaps pass for noise, so a λ that rests on the first survey deserves a second.
        choice = fit.solution.choice
        again = count == 1 and not used.all() and choice is not None and choice.rule == FLOOR_RULE
        outliers = rejected
        if setup.reject_outliers:
            residual = data - fit.predicted
            weights = relative_weights(setup, usable)
            if weights is not None:
                residual = np.where(usable, residual * weights, np.nan)
            outliers = find_outliers(residual, fit.predicted, rejected, clipped)
        changed = np.count_nonzero(outliers ^ rejected) > 0.01 * np.count_nonzero(outliers)
        changed &= may_reject and count < _MOST_OUTLIER_ROUNDS
        changed &= fit.solution.status != Status.MAX_ITERATIONS
        new_factor = indicator.factor(fit.g) if indicator else factor
        is_settled = bool(np.max(np.abs(new_factor - factor)) < _SETTLED_FACTOR)
        if not (again or changed or not is_settled) or count == _MOST_ROUNDS:
            break
        factor, rejected = new_factor, outliers if changed else rejected
    assert fit is not None
    return Cleaned(data, factor, used, outliers, seen, fit, iterations, is_settled)
