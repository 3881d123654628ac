"""The whole way from a measurement to its currents."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from savart._threads import one_blas_thread
from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging._problem import Problem
from savart.imaging._progress import Reporter
from savart.imaging._setup import Setup
from savart.imaging.checks import doubts_about_fit, doubts_about_setup
from savart.imaging.model._currents import differentiate
from savart.imaging.model._geometry import Geometry
from savart.imaging.model._model import Model
from savart.imaging.model._points import Points
from savart.imaging.readout._reconstruction import Reconstruction
from savart.imaging.updates._height import Height, fit_height
from savart.imaging.updates._indicator import Indicator
from savart.imaging.updates._outliers import Outliers
from savart.imaging.updates._resurvey import Resurvey
from savart.imaging.updates._rounds import Update, settle
from savart.solvers import Status

R = TypeVar("R", bound=Reconstruction)

# Where the solvers' own advice names what a map's user cannot give.
_ADVICE = {
    Status.MAX_ITERATIONS: "The solver did not converge. Raise max_iterations (--max-iterations), "
    "or give a larger lam (--lam)."
}


def build_model(setup: Setup, shape: tuple[int, ...], points: Array | None = None) -> Model:
    return _model(setup, setup.loosen(setup.geometry(shape)), points)


def _model(setup: Setup, geometry: Geometry, points: Array | None) -> Model:
    return Model(geometry, None if points is None else Points(geometry, points, setup.origin))


def assemble(setup: Setup, reading: Array, model: Model) -> Problem:
    """The first round's problem, for a `reading` that `setup` has checked."""
    return Problem(model, setup.measurement(reading, model.scan), np.zeros(model.scan.shape, bool))


def reassemble(result: Reconstruction) -> Problem:
    """The last round's problem, from what a result holds. It is not yet surveyed."""
    setup = result.setup
    model = _model(setup, result._geometry, result.points)
    problem = replace(
        assemble(setup, result.field, model),
        rejected=model.scan.take(result.rejected),
        weights=result._weights,
    )
    if setup.anisotropy_field is None:
        return problem
    factor = Indicator(setup.anisotropy_field).factor(model, model.unknowns(result._wide_g))
    return replace(problem, factor=factor)


def invert(kind: type[R], setup: Setup, problem: Problem, progress: Progress | None = None) -> R:
    """The result, as an instance of `kind`. Doubts are in its `warnings`, and not raised."""
    progress, method, prior = Reporter(progress), setup.solver, setup.prior
    problem = replace(problem, progress=progress.step)

    def updates() -> list[Update]:
        found: list[Update] = [] if problem.model.scan.is_grid else [Resurvey()]
        found += [Outliers()] if setup.reject_outliers and method.takes_gaps else []
        return found + ([Indicator(setup.anisotropy_field)] if setup.anisotropy_field else [])

    height, due, given = None, updates(), problem
    with one_blas_thread(not method.uses_blas):
        if setup.fit_height:
            exact = replace(problem, model=Model(setup.geometry(problem.model.geometry.shape)))
            height = fit_height(exact, updates, setup.rng, progress)
            problem = replace(
                problem, model=Model(replace(problem.model.geometry, height=height.value))
            )
        fit = smooth = settle(problem, method, prior.smooth_lam, due, progress)
        if np.isfinite(smooth.solution.lam):
            fit = prior.refit(smooth, method, progress)
        doubts = [*doubts_about_setup(setup, given), height.doubt if height else None]
        return conclude(kind, setup, fit, [*doubts, *(u.doubt for u in due)], smooth, height)


def conclude(
    kind: type[R],
    setup: Setup,
    fit: Fit,
    doubts: list[str | None],
    smooth: Fit,
    height: Height | None = None,
) -> R:
    """The `smooth` fit shows the noise, and the faults that a bound or TV would hide."""
    problem, solution = fit.problem, fit.solution
    measurement, geometry, scan = problem.measurement, problem.model.geometry, problem.model.scan
    currents, wide = getattr(solution, "currents", None), fit.wide - geometry.level(fit.g)
    jx, jy = (
        differentiate(problem.model, fit.wide, setup.derivative_width)
        if currents is None
        else currents
    )
    is_loosened = geometry.has_margins or geometry.fringe is not None
    advice = _ADVICE.get(solution.status, solution.status.advice)
    doubts = [*doubts, advice, *doubts_about_fit(setup, smooth, fit)]
    result = kind(
        g=np.ascontiguousarray(geometry.crop(wide)),
        jx=jx,
        jy=jy,
        field=measurement.given,
        predicted=scan.restore((fit.predicted + measurement.applied) / problem.factor, np.nan),
        rejected=scan.restore(measurement.usable & problem.rejected, False),
        clipped=scan.restore(measurement.clipped, False),
        lam=float(solution.lam),
        iterations=fit.steps,
        status=solution.status,
        choice=solution.choice,
        dof=float(fit.dof),
        noise=smooth.noise_level,
        height=geometry.height,
        height_error=None if height is None else height.error,
        warnings=tuple(filter(None, doubts)),
        setup=setup,
        points=getattr(scan, "points", None),
        _noise_spectrum=smooth.survey.noise,
        _wide=wide if is_loosened else None,
        _weights=problem.weights,
        _averages=geometry.averages,
    )
    vars(result)["solution"] = solution
    return result
