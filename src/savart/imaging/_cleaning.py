"""Fits a map again and again, until the outliers and the indicator's correction have settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import Fit
from savart.imaging._fitter import Fitter, Start
from savart.imaging._indicator import Indicator
from savart.imaging._outliers import differ_much, find_outliers, screen
from savart.imaging._survey import Survey, survey
from savart.imaging._weighting import relative_weights
from savart.solvers import Auto, Status
from savart.solvers._rules import resolve_lam

Progress = Callable[[str], None]

_MOST_OUTLIER_ROUNDS = 6
_MOST_ROUNDS = 25
_GLANCE = 258
_SETTLED_FACTOR = 2e-3


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The last round. `data` is the reading times `factor`, less the applied field.

    `disputed` counts the pixels that a further round would have rejected or taken back.
    """

    data: Array
    factor: Array | float
    used: Array
    survey: Survey
    fit: Fit
    iterations: int
    is_settled: bool = True
    disputed: int = 0


def fit_cleanly(
    fitter: Fitter,
    reading: Array,
    usable: Array,
    clipped: Array,
    progress: Progress,
    start: Start | None = None,
) -> Cleaned:
    setup = fitter.setup
    applied = np.reshape(setup.applied_field, (-1, 1, 1))
    indicator = None if setup.anisotropy_field is None else Indicator(setup, fitter.shape)
    may_reject = setup.reject_outliers and not (setup.is_filter or setup.is_cg)
    factor: Array | float = 1.0
    # A filter with a plain rule needs the survey only for the report, and the middle will do.
    is_plain = setup.is_filter and not isinstance(resolve_lam(setup.lam), Auto)
    margins = [max(size - _GLANCE, 0) // 2 * is_plain for size in fitter.shape]
    glance = (slice(None), *(slice(margin, -margin or None) for margin in margins))
    grid = None if any(margins) or setup.resolves_nothing(fitter.shape) else fitter.geometry.rings
    rejected = screen(reading, usable, clipped, setup) if may_reject else np.zeros_like(usable)
    taken_back, for_good = np.zeros((2, *usable.shape), bool)
    fit, iterations = None, 0
    for count in range(1, _MOST_ROUNDS + 1):
        progress("Solving" if count == 1 else f"Solving again, round {count}")
        used = usable & ~rejected
        if np.count_nonzero(used) < 16:
            raise InputError("Fewer than 16 pixels are left to fit. Check the map and the crop.")
        data = reading * factor - applied if indicator or applied.any() else reading
        seen = survey(data[glance], setup, used[glance], grid)
        # A fit that outliers have ruined is a worse start than none.
        if fit is not None:
            start = Start(fit.g, fit.solution.lam) if fit.solution.lam < 30 * seen.lam else None
        fit = fitter.fit(data, used, seen, start=start)

        outliers, changed = rejected, False
        if may_reject:
            residual = data - fit.predicted
            weights = relative_weights(setup, usable)
            if weights is not None:
                residual = np.where(usable, residual * weights, np.nan)
            outliers = find_outliers(residual, fit.predicted, rejected, clipped, setup)
            # A speck that is taken back can drag λ down and be found anew, round after round.
            for_good |= outliers & taken_back
            outliers |= for_good
            changed = differ_much(outliers, rejected, residual)
        disputed = int(np.count_nonzero(outliers ^ rejected)) if changed else 0
        changed &= count < _MOST_OUTLIER_ROUNDS
        changed &= fit.solution.status != Status.MAX_ITERATIONS
        if indicator or not changed:
            fit = fitter.tighten(data, used, seen, fit)
        iterations += fit.solution.iterations
        new_factor = indicator.factor(fit.g) if indicator else factor
        is_settled = bool(np.max(np.abs(new_factor - factor)) < _SETTLED_FACTOR)
        if (is_settled and not changed) or count == _MOST_ROUNDS:
            break
        factor = new_factor
        if changed:
            taken_back |= rejected & ~outliers
            rejected = outliers
    assert fit is not None
    return Cleaned(data, factor, used, seen, fit, iterations, is_settled, disputed)
