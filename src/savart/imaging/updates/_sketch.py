"""The field that a fit would give, by a Fourier filter. It serves to find outliers early."""

import numpy as np

from savart._types import Array
from savart.imaging._problem import Problem
from savart.imaging.model._gaps import fill_to_suit, spread_into_gaps
from savart.operators import Smoothness
from savart.solvers import Auto, DiagonalProblem, Transform


def sketch(problem: Problem) -> tuple[Array, float]:
    """The field and λ. Each map is mirrored and smoothed alone, without mask or background."""
    model, known = problem.model, problem.noise.used
    transform = Transform(model.geometry.shape, periodic=False)
    u, v = transform.frequencies()
    gain, cost = model.keeps(
        "sketch",
        lambda: (
            model.geometry.kernel.gain(u, v),
            Smoothness.spectrum(u, v, model.geometry.pixel) ** 2,
        ),
    )
    filled = problem.data if known.all() else spread_into_gaps(problem.data, known)
    noise = problem.survey.noise.relative_power(transform)
    diagonal = DiagonalProblem(transform, np.sqrt(gain), cost, noise, model.symbols.lam_bounds)
    modes = transform.forward(filled)
    kept, lam, _ = diagonal.tikhonov(modes[0], problem.guarded(Auto(), problem.survey.lam))
    if not known.all():
        modes = transform.forward(fill_to_suit(filled, known, (1 - kept).astype(np.float32)))
    return transform.backward(modes * kept), lam
