"""Total variation and the bound on |J|, starting from the smooth fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from savart.imaging._cleaning import Cleaned
from savart.imaging._fitter import Fitter
from savart.solvers import Bounded, Rule, TotalVariation
from savart.solvers._rules import resolve_lam
from savart.solvers._splits import Ball

_TOLERANCE = 0.007
_MOST_STEPS = 1500


def fit_sharply(fitter: Fitter, cleaned: Cleaned) -> Cleaned:
    setup, smooth = fitter.setup, cleaned.fit.solution
    weighted = fitter.weighted(cleaned.used, smooth.lam)
    model, problem = weighted.model, weighted.problem(cleaned.data)
    smooth = replace(smooth, x=model.unknowns(cleaned.fit.g), dof=cleaned.fit.dof)
    bound = None
    if setup.jc is not None:
        limit = model.crop(np.broadcast_to(setup.jc, fitter.shape))
        bound = Ball(model.current, 2, limit.ravel().astype(model.dtype))
    preconditioner = partial(model.preconditioner.at, weighted.squared_weights)
    # A bound keeps the rim's pixels from carrying the current that a mask cuts off.
    misfit = np.clip(0.1 / setup.height_in_pixels, 0.03, 0.1) if setup.is_masked else 0.03
    if setup.penalty == "tv":
        lam = resolve_lam(setup.lam)
        solver = TotalVariation(
            groups=3, tolerance=_TOLERANCE, max_iterations=_MOST_STEPS, misfit=misfit
        )
        weight = None if isinstance(lam, Rule) else lam
        solution = solver._refine(problem, smooth, weight, bound, preconditioner)
    else:
        bounded = Bounded(tolerance=_TOLERANCE, max_iterations=_MOST_STEPS, misfit=misfit)
        solution = bounded._refine(problem, smooth, bound, preconditioner)
    fit = replace(weighted.fit(cleaned.data, solution), dof=cleaned.fit.dof)
    return replace(cleaned, fit=fit, iterations=cleaned.iterations + solution.iterations)
