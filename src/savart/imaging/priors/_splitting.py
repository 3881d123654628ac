"""Hands a smooth fit to a solver for terms that are not smooth."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from savart.imaging._fit import Fit
from savart.imaging.model._tools import Stacked
from savart.imaging.priors._prior import Prior
from savart.solvers import Ball, Solution

_TOLERANCE = 0.007
_MOST_STEPS = 1500


def split_fit(smooth: Fit, prior: Prior, solver: Callable[..., Any], **options: Any) -> Fit:
    problem, model, lam = smooth.problem, smooth.problem.model, smooth.solution.lam
    geometry, dtype = model.geometry, problem.precision(lam)
    matrices, bound = problem.matrices(dtype), None
    if (damping := problem.penalty.rest(dtype)) is not None:
        # These rows stay quadratic, so they join K as data that are zero and do not count.
        rows = (0, damping.shape[0])
        matrices = replace(
            matrices,
            K=Stacked(matrices.K, float(np.sqrt(lam)) * damping),
            b=np.pad(matrices.b, rows),
            L=problem.penalty.curvature(dtype),
            observed=np.pad(problem.noise.used.ravel(), rows),
        )
    if prior.jc is not None:
        limit = model.on_cells(np.broadcast_to(prior.jc, geometry.shape))
        bound = Ball(model.current(dtype), 2, limit.ravel().astype(dtype))
    # A bound keeps the rim's pixels from carrying the current that a mask cuts off.
    misfit = np.clip(0.1 / geometry.height_in_pixels, 0.03, 0.1) if geometry.is_masked else 0.03
    plain = {field.name: getattr(smooth.solution, field.name) for field in fields(Solution)}
    solution = solver(
        tolerance=_TOLERANCE, max_iterations=prior.max_iterations or _MOST_STEPS, misfit=misfit
    ).refine(
        matrices,
        replace(Solution(**plain), dof=smooth.dof),
        bound=bound,
        preconditioner=partial(problem.preconditioner, dtype),
        **options,
    )
    fit = Fit.of(problem, replace(solution, lam=lam), smooth.steps)
    return replace(fit, solution=solution, dof=smooth.dof)
