"""From a measurement to its result: `assemble`, `fit_with_prior`, `conclude`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple, TypeVar

import numpy as np

from savart._errors import CodedWarning
from savart._threads import one_blas_thread
from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._setup import Setup
from savart.imaging._updates import (
    Indicator,
    NoiseLearning,
    PenaltyLearning,
    SpectrumFromFit,
    Update,
    settle,
)
from savart.imaging.checks import check_fit, check_setup
from savart.imaging.checks._data import check_unit
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.fitting._estimates import Estimates, fit_parameters
from savart.imaging.methods import Method
from savart.imaging.model._model import Model
from savart.imaging.noise._learning import LearntNoise
from savart.imaging.priors import Prior
from savart.imaging.readout._reconstruction import Reconstruction
from savart.solvers import Status

R = TypeVar("R", bound=Reconstruction)

# The solvers' own advice is to give a preconditioner, which a map already has.
_NOT_CONVERGED = CodedWarning(
    "max_iterations",
    "The solver did not converge. Raise max_iterations (--max-iterations), or give a larger lam "
    "(--lam).",
)
_SECONDS_BETWEEN_REPORTS = 3.0
_NOTHING_FITTED = Estimates({})


class Fits(NamedTuple):
    """The smooth fit and the final one, and the name of the prior that led to it."""

    smooth: Fit
    final: Fit
    prior_name: str


def assemble(setup: Setup, reading: Array, model: Model) -> ImagingProblem:
    """The first round's problem, for a `reading` that `setup` has checked."""
    _ = model.equality  # It refuses impossible currents, before any solve.
    return ImagingProblem(model, setup.measurement(reading, model.sensor))


def reassemble(result: Reconstruction) -> ImagingProblem:
    """The last round's problem, from the arrays that a result holds."""
    model = result._model()
    problem = replace(
        assemble(result.setup, result.field, model),
        learnt_noise=result._learnt_noise
        or LearntNoise.of(tails=1.0 - model.sensor.take(result.rejected)),
        learnt=result._learnt,
        boundaries=result._boundaries,
        balance=result._balance,
    )
    if (anisotropy_field := result._settled.anisotropy_field) is None:
        return problem
    return replace(problem, factor=Indicator(anisotropy_field).factor(model, result._x))


def fit_with_prior(
    problem: ImagingProblem,
    method: Method,
    prior: Prior,
    updates: Sequence[Update] = (),
    progress: Progress = lambda stage: None,
) -> Fits:
    """Settle the smooth fit, and refit it under the prior. `savart.solve` comes here too."""
    with one_blas_thread(not method.uses_blas):
        smooth = settle(problem, method, prior.smooth_lam, updates, progress)
        is_resolved = np.isfinite(smooth.solution.lam)
        final = prior.refit(smooth, method, progress) if is_resolved else smooth
    name = prior.name_of(final.problem.learnt) if method.penalty == "smooth" else method.penalty
    return Fits(smooth, final, name)


def invert(
    kind: type[R], setup: Setup, problem: ImagingProblem, progress: Progress | None = None
) -> R:
    """All that follows `assemble`. The result's `warnings` are not raised here."""
    reporter = Reporter(progress)
    problem = replace(problem, progress=reporter.step)
    model = problem.model
    warnings: list[CodedWarning | None] = list(check_setup(setup, model))
    estimates = _NOTHING_FITTED
    if setup.unknown_parameters:
        with one_blas_thread():
            estimates = fit_parameters(setup, problem, _updates, reporter)
    settled = setup.settled(estimates.values)
    if settled is not setup:
        problem = replace(
            problem, model=settled.model(model.sensor.grid, model.sensor.given_points)
        )
    updates = _updates(settled)
    fits = fit_with_prior(problem, setup.solver, setup.prior, updates, reporter)
    warnings += [*estimates.warnings, *(update.warning for update in updates)]
    return conclude(kind, setup, fits, filter(None, warnings), estimates)


def _updates(setup: Setup) -> list[Update]:
    noise = NoiseLearning(rejects=setup.reject_outliers, stationary=not setup.prior.learns)
    updates: list[Update] = [noise] if setup.solver.takes_gaps else []
    updates += [SpectrumFromFit(setup.prior.smooth_lam), PenaltyLearning()]
    if setup.anisotropy_field:
        updates.append(Indicator(setup.anisotropy_field))
    return updates


def conclude(
    kind: type[R],
    setup: Setup,
    fits: Fits,
    warnings: Iterable[CodedWarning],
    estimates: Estimates = _NOTHING_FITTED,
) -> R:
    """Check the fits, and build the result as an instance of the class `kind`."""
    smooth, final, prior = fits
    problem = final.problem
    solution = final.solution
    measurement = problem.measurement
    sensor = problem.model.sensor
    # The field does not fix a constant in g, so each source sets it by a convention.
    maps = tuple(part.source.levelled(part.wide) for part in final.parts)
    regions = [source.region for source in problem.model.sources]
    layers = [i for i, part in enumerate(final.parts) if isinstance(part.source, CurrentLayer)]
    g: Any = None
    currents: Any = None, None
    if len(layers) == 1:
        part = final.parts[layers[0]]
        g = np.ascontiguousarray(part.source.region.crop(maps[layers[0]]))
        currents = solution.currents
        if currents is None:
            currents = part.source.read_out(part, setup.derivative_width)
    status = solution.status
    advice = _NOT_CONVERGED if status == Status.MAX_ITERATIONS else status.advice
    with one_blas_thread():
        doubts = check_fit(setup.settled(estimates.values), smooth, final)
        found = (*warnings, advice, *check_unit(setup.unit), *doubts)
    result = kind(
        g=g,
        jx=currents[0],
        jy=currents[1],
        field=measurement.given,
        predicted=sensor.restore((final.predicted + measurement.applied) / problem.factor, np.nan),
        rejected=sensor.restore(problem.rejected, False),
        clipped=sensor.restore(measurement.clipped, False),
        lam=float(solution.lam),
        iterations=final.steps,
        status=status,
        choice=solution.choice,
        dof=float(final.dof),
        noise=smooth.median_noise,
        height=sensor.height,
        height_error=estimates.fitted["height"].error if "height" in estimates.fitted else None,
        warnings=tuple(filter(None, found)),
        setup=setup,
        points=sensor.positions,
        prior=prior,
        fitted=dict(estimates.fitted),
        _alternatives=estimates.alternatives,
        _noise_spectrum=smooth.spectrum.noise,
        _grid=sensor.grid,
        _given_points=None if not any(sensor.tilt) else sensor.given_points,
        _wide=maps if regions[0].has_margins or len(maps) > 1 or g is None else (),
        _extras=tuple(part.extras.astype(float) for part in final.parts),
        _balance=problem.balance,
        _learnt_noise=problem.learnt_noise or None,
        _learnt=problem.learnt,
        _boundaries=problem.boundaries,
        _is_grown=any(region.fringe is not None for region in regions),
        _averages=sensor.averages,
    )
    vars(result)["solution"] = solution
    return result


class Reporter:
    """Tells `progress` of each stage, and of the solver's steps within a stage that takes long."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._stage = ""
        self._last_report = monotonic()

    def __call__(self, stage: str) -> None:
        if stage != self._stage:
            self._tell(stage)
        self._stage = stage

    def step(self, count: int) -> None:
        if monotonic() - self._last_report > _SECONDS_BETWEEN_REPORTS:
            self._tell(f"{self._stage}, step {count}")

    def _tell(self, words: str) -> None:
        self._last_report = monotonic()
        if self._progress is not None:
            self._progress(words)
