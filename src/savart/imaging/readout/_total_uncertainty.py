"""The whole error of a reconstruction: how far it may lie from any currents that fit the map.

The reference is the fit with the best prior that savart has. The error is that fit's posterior
spread, and the distance from it to the result.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from savart._checks import check_count
from savart._errors import InputError
from savart._threads import one_blas_thread
from savart._types import Array, Seed
from savart.imaging._fit import Fit
from savart.imaging._inversion import build_model, reassemble
from savart.imaging._problem import Start
from savart.imaging.methods import Method, resolve_method
from savart.imaging.model._currents import differentiate
from savart.imaging.priors import PRIORS
from savart.imaging.priors._learning import variance_let_through
from savart.imaging.readout._linear_map import IterativeMap
from savart.imaging.readout._reconstruction import Reconstruction
from savart.imaging.readout._uncertainty import (
    Uncertainty,
    check_resolved,
    resolution_of,
    sum_of_squares,
)
from savart.imaging.updates._resurvey import Resurvey
from savart.imaging.updates._rounds import settle
from savart.solvers import Auto, Status

_SAMPLES = 40
# A prior that was learnt from the same data is too sure of itself, by about this factor.
_WIDER = 1.85
_BLUR = (0, 1, 1)  # the reference places an edge only to a pixel


class TotalUncertainty(Uncertainty):
    """`bias` is the result less the reference."""

    total = True
    _covers = "the whole error"
    _map: IterativeMap

    def __init__(self, result: Reconstruction, samples: int | None, rng: Seed) -> None:
        check_resolved(result.lam)
        check_count("samples", samples := _SAMPLES if samples is None else samples, least=2)
        if result.prior == "tv":
            raise InputError(
                'Total variation has no error bars. Reconstruct with penalty="auto" (--penalty '
                "auto), which keeps edges too."
            )
        self._result, method = result, resolve_method("hybrid", Auto(), rng=result.setup.rng)
        with one_blas_thread():
            fit = _reference(result, method)
            problem, lam = fit.problem, fit.solution.lam
            self._map = IterativeMap(problem, lam, None)
            self._colour = result._noise_spectrum.colour(problem.model.scan) or np.asarray
            self._sigmas = fit.noise_level, np.sqrt(variance_let_through(fit))
            random = np.random.default_rng(rng)
            draws = (self._draw(random, problem.data.size) for _ in range(samples))
            squares = sum_of_squares(result, draws) * (_WIDER**2 / samples)
            moved = _at_other_heights(result, fit, method)
        currents = differentiate(problem.model, fit.wide)
        self.bias = np.array([result.jx, result.jy]) - currents
        self._shifts = [result.g - fit.g, *(other.g - fit.g for other in moved)]
        shifts = [self.bias, *(differentiate(f.problem.model, f.wide) - currents for f in moved)]
        squares += ndimage.gaussian_filter(sum_of_squares(result, shifts), _BLUR)
        self.jx, self.jy, self.j = np.sqrt(squares)
        self.resolution = resolution_of(problem, method, lam)

    def _draw(self, random: np.random.Generator, size: int) -> Array:
        """From the posterior, less its mean: the fit to noise in the data and in the prior."""
        noise = self._colour(random.standard_normal(size)) * self._sigmas[0]
        return self._map.currents(noise, random.normal(0, self._sigmas[1], self._map.rows_of_prior))

    def _of_sum(self, weights: Array) -> float:
        with one_blas_thread():
            to_data, to_prior = self._map.sensitivities(weights)
        spreads = np.linalg.norm(self._colour(to_data)), np.linalg.norm(to_prior)
        shifts = [np.sum(weights * shift) for shift in self._shifts]
        return float(np.linalg.norm([*(_WIDER * np.multiply(spreads, self._sigmas)), *shifts]))


def _reference(result: Reconstruction, method: Method) -> Fit:
    """The result itself if it has a learnt prior and no bound, which then takes a step or two."""
    problem, setup = reassemble(result), replace(result.setup, height=result.height)
    updates = [] if result.points is None else [Resurvey()]
    if problem.weights is not None:
        problem = replace(problem, start=Start(result._wide_g, result.lam))
        fit = replace(settle(problem, method, result.lam, updates, _quiet), dof=result.dof)
    else:
        problem = replace(problem, model=build_model(setup, result.g.shape, result.points))
        smooth = settle(problem, method, Auto(), updates, _quiet)
        check_resolved(smooth.solution.lam)
        fit = PRIORS["auto"](Auto()).refit(smooth, method, _quiet)
    if fit.solution.status == Status.MAX_ITERATIONS:
        raise InputError(
            "The whole error needs a fit with a learnt prior, and that did not converge. Crop "
            "wide gaps away, and see the result's warnings."
        )
    return fit


def _at_other_heights(result: Reconstruction, fit: Fit, method: Method) -> list[Fit]:
    """One sigma higher, if the height was fitted."""
    if not 0 < (error := result.height_error or 0.0) < np.inf:
        return []
    higher = replace(result.setup, height=result.height + np.copysign(error, result.height))
    problem = replace(
        fit.problem,
        model=build_model(higher, result.g.shape),
        start=Start(fit.wide, fit.solution.lam),
        surveyed=fit.survey,
    )
    return [Fit.of(problem, method.solve(problem, fit.solution.lam))]


def _quiet(stage: str) -> None:
    pass
