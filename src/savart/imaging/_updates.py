"""The loop that solves, looks at the fit, corrects the problem, and solves again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from savart._errors import CodedWarning
from savart._threads import meanwhile
from savart._types import Array, Progress
from savart.imaging._balance import with_balance
from savart.imaging._boundary import with_boundaries
from savart.imaging._fit import Fit
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging.methods import Method
from savart.imaging.model._model import Model
from savart.imaging.noise._bands import MOST_ROUNDS, robust_sigma, taper
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._defects import find_filler
from savart.imaging.noise._learning import LearntNoise, learn_noise
from savart.imaging.noise._noise_model import check_enough
from savart.imaging.noise._statistics import MARGIN, chance
from savart.solvers import Auto, Rule, Subspace

_MOST_SOLVES = 25


class Update:
    """Learns something about a problem from its fit.

    One that `reads_currents`, and not the residual alone, needs every solve finished by
    `Method.polish`. Its `warning` is set for as long as it has not settled.
    """

    reads_currents = False
    warning: CodedWarning | None = None

    def begin(self, problem: ImagingProblem) -> ImagingProblem:
        """Apply what can be learnt before any fit."""
        return problem

    def revise(self, fit: Fit) -> dict[str, Any]:
        """The attributes of the problem that should change. It has settled if there are none."""
        return {}


def settle(
    problem: ImagingProblem,
    method: Method,
    lam: float | Rule,
    updates: Sequence[Update] = (),
    progress: Progress = lambda stage: None,
) -> Fit:
    """Solve again and again, until no update has anything to change."""
    with meanwhile(partial(method.prepare, problem), problem.data.size):
        for update in updates:
            problem = update.begin(problem)
    always_polish = any(update.reads_currents for update in updates)
    steps = 0
    for count in range(1, _MOST_SOLVES + 1):
        progress("Solving" if count == 1 else f"Solving again, round {count}")
        solution = method.solve(problem, lam)
        if always_polish:
            solution = method.polish(problem, solution)
        fit = Fit.of(problem, solution, steps)
        changes = {name: part for update in updates for name, part in update.revise(fit).items()}
        if not changes or count == _MOST_SOLVES:
            break
        problem = replace(problem, start=fit.start, **changes)
        steps = fit.steps
    polished = solution if always_polish else method.polish(problem, solution)
    return fit if polished is solution else Fit.of(problem, polished, steps)


class PenaltyLearning(Update):
    """Lets the data say whether current leaves the frame, and how several sources share λ.

    Neither depends on the user's λ.
    """

    def begin(self, problem: ImagingProblem) -> ImagingProblem:
        return with_balance(with_boundaries(problem))


class Indicator(Update):
    """An in-plane field stiffens a magneto-optical indicator, which then reads Bz / (1 + |Bxy|/Bk).

    Johansen et al., Phys. Rev. B 54, 16264 (1996). The iteration follows Laviano et al., Supercond.
    Sci. Technol. 16, 71 (2003). Both are used as Feldmann describes them.
    """

    reads_currents = True

    def __init__(self, anisotropy_field: float) -> None:
        self._anisotropy_field = anisotropy_field

    def factor(self, model: Model, x: Array) -> Array:
        """The true Bz over the reading."""
        return 1 + in_plane_field(model, x) / self._anisotropy_field

    def revise(self, fit: Fit) -> dict[str, Any]:
        factor = self.factor(fit.problem.model, fit.solution.x)
        self.warning = None
        if np.max(np.abs(factor - fit.problem.factor)) < 2e-3:
            return {}
        self.warning = CodedWarning(
            "indicator_unsettled",
            "The correction for in-plane field did not settle. Check anisotropy_field.",
        )
        return {"factor": factor} if factor.max() < 100 else {}  # Beyond that it has diverged.


def in_plane_field(model: Model, x: Array) -> Array:
    """|Bxy| at the sensor."""
    sensor = replace(model.sensor, axis=np.eye(3)[:2])
    field = model.cache("in-plane field", lambda: model.seen_by(sensor).field(np.float32))
    return np.hypot(*field.matvec(x).reshape(sensor.shape), dtype=float)


class SpectrumFromFit(Update):
    """Improves the estimate of the spectrum, for data that do not lie on the pixel centres.

    Binning such data turns the field's slope within a pixel into noise. Each fit takes away more
    of that slope.
    """

    _ROUGH_SOLVER = Subspace(tolerance=0.3, max_iterations=40, max_basis=40)

    def __init__(self, lam: float | Rule = 0.0) -> None:
        self._moves_lam = type(lam) is Auto

    def begin(self, problem: ImagingProblem) -> ImagingProblem:
        if problem.model.sensor.is_convolution:
            return problem
        spectrum = replace(problem, known_spectrum=None).spectrum
        for _ in range(0 if problem.model.resolves_nothing else MOST_ROUNDS):
            guess = spectrum.lam
            problem = replace(problem, known_spectrum=spectrum)
            rough = self._ROUGH_SOLVER.solve(problem.matrices(np.float64), guess)
            spectrum = Fit.of(problem, rough).spectrum
            if spectrum.lam > guess / 3:
                break
        # The residual of a rough fit is correlated, whatever the noise is.
        return replace(problem, known_spectrum=replace(spectrum, noise=NoiseSpectrum()))

    def revise(self, fit: Fit) -> dict[str, Any]:
        """Only the residual of a full fit can show that the noise is correlated."""
        old, new = fit.problem.spectrum, fit.spectrum
        if self._moves_lam and old.noise.is_white and not new.noise.is_white:
            return {"known_spectrum": new}
        return {}


class NoiseLearning(Update):
    """Learns the noise before the first fit. If it `rejects` nothing, it learns only the level.

    The weights suit a `stationary` prior, or else one that learns where the signal is strong.
    """

    def __init__(self, *, rejects: bool, stationary: bool = True) -> None:
        self._wanted = {"level": True, "tails": rejects, "signal": stationary}
        self._rounds = 0

    def begin(self, problem: ImagingProblem) -> ImagingProblem:
        measurement = problem.measurement
        sensor = problem.model.sensor
        lines = measurement.lines
        check_enough(measurement.usable)
        maps, known = sensor.binned(problem.data, measurement.usable, measurement.weights)
        if not sensor.is_convolution:  # Binning adds noise, so only gross outliers show yet.
            found = learn_noise(maps, known, ~known, problem.model, None, levels=False)
            return replace(problem, learnt_noise=self._learnt(problem, found))
        filler = np.array([find_filler(values) for values in measurement.reading])
        weights = measurement.weights * ~filler
        levels = not measurement.states_noise
        found = learn_noise(
            maps, weights, measurement.clipped, problem.model.nearest_level, lines, levels=levels
        )
        return replace(problem, learnt_noise=self._learnt(problem, found, ~filler))

    def revise(self, fit: Fit) -> dict[str, Any]:
        """Scattered points are moved to the pixel centres along the fit, and judged anew."""
        problem = fit.problem
        measurement = problem.measurement
        sensor = problem.model.sensor
        self._rounds += 1
        if sensor.is_convolution or self._rounds > 3:
            return {}
        weights = measurement.weights
        misfit = np.where(measurement.usable, (problem.data - fit.predicted) * weights, 0.0)
        squared = sensor.to_pixels(weights**2)
        # Dividing by the root gives every pixel the same noise, however many points it holds.
        noise = sensor.to_pixels(misfit * weights) / np.sqrt(np.where(squared, squared, 1))
        levels = not measurement.states_noise
        maps = fit.maps.predicted + noise
        found = learn_noise(maps, squared > 0, squared == 0, problem.model, None, levels=levels)
        # Of the points in a pixel, only those lose weight that stand out themselves.
        limit = chance(misfit.size) * robust_sigma(misfit[measurement.usable]) or np.inf
        learnt = self._learnt(problem, found, at_least=taper(np.abs(misfit) / limit))
        old, new = (np.maximum(one.weights, 1 / MARGIN) for one in (problem.learnt_noise, learnt))
        return {"learnt_noise": learnt} if np.abs(np.log(new / old)).max() > 0.5 else {}

    def _learnt(
        self, problem: ImagingProblem, found: dict[str, Array], kept: Any = 1.0, at_least: Any = 0.0
    ) -> LearntNoise:
        stacks = {name: problem.model.sensor.from_pixels(maps) for name, maps in found.items()}
        tails = stacks.get("tails", np.ones(problem.data.shape))
        stacks["tails"] = np.maximum(tails, at_least) * kept
        return LearntNoise.of(**{name: one for name, one in stacks.items() if self._wanted[name]})
