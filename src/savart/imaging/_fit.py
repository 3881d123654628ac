"""A solution of an imaging problem, seen as maps of the sources and their field."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from savart._types import Array
from savart.imaging._imaging_problem import ImagingProblem, Start
from savart.imaging.model._sensor import PixelMaps
from savart.imaging.model._source import Part
from savart.imaging.noise._bands import robust_sigma
from savart.imaging.noise._correlation import NoiseSpectrum
from savart.imaging.noise._spectrum import SpectrumEstimate, estimate_spectrum
from savart.solvers import Solution


class PriorRecord(NamedTuple):
    """All that is needed to rebuild the fits before and after a prior. `x` is what it gave."""

    penalty: str
    smooth: Solution
    final: Solution
    learnt: tuple[Any, ...]
    x: Array


class Unimposed(NamedTuple):
    """What a fit finds for the known `currents` if left free, and its `gain` in the objective.

    `variance` is that of its weighted residual.
    """

    currents: Array
    gain: float
    variance: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MapSolution(Solution):
    """A `Solution`, with what a method or a prior came to know besides x.

    Attributes
    ----------
    dtype
        The precision that it was found in. The operators in that precision are already built.
    field, currents
        From a Fourier filter: the fitted field, and the currents if they are not those of x.
    prior, refit
        From `savart.solve`: the name of the prior, and what it did if it changed the smooth fit.
    unimposed
        If currents were imposed, the fit without them.
    """

    dtype: Any = np.float64
    field: Array | None = None
    currents: Array | None = None
    prior: str | None = None
    refit: PriorRecord | None = None
    unimposed: Unimposed | None = None

    @classmethod
    def of(cls, solution: Solution, **known: Any) -> "MapSolution":
        names = [name for name in cls.__dataclass_fields__ if hasattr(solution, name)]
        return cls(**{name: getattr(solution, name) for name in names} | known)


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem with its solution.

    Attributes
    ----------
    predicted, offset
        The fit to the data, with any fitted background; and the mean of that background.
    dof
        The degrees of freedom, with those of the background.
    steps
        The solver's steps, in this round and all before.
    """

    problem: ImagingProblem
    solution: MapSolution
    predicted: Array
    dof: float
    steps: int
    offset: float = 0.0

    @classmethod
    def of(cls, problem: ImagingProblem, found: Solution, earlier_steps: int = 0) -> "Fit":
        solution = MapSolution.of(found)
        steps = earlier_steps + solution.iterations
        if solution.field is not None:
            return cls(problem, solution, solution.field, solution.dof or 0.0, steps)
        model = problem.model
        noise = problem.noise
        field = model.field(solution.dtype).matvec(solution.x)
        field = field.reshape(model.sensor.shape).astype(float)
        weighting = noise.weighting(model, np.float64)
        offset = 0.0
        if weighting.parameters:
            background = weighting.background(np.where(noise.used, problem.data - field, 0.0))
            field = field + background
            offset = float(background.mean())
        dof = solution.dof
        if dof is None:
            dof = model.symbols.dof(noise.coverage.known, solution.lam / noise.coverage.density)
            dof = min(dof, 0.99 * int(np.count_nonzero(noise.used)))
        return cls(problem, solution, field, dof + weighting.parameters, steps, offset)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """Each source with its map."""
        return self.problem.model.parts(self.solution.x)

    @cached_property
    def read_outs(self) -> list[Array]:
        """Each source's stack of maps, such as (jx, jy)."""
        return self.problem.model.read_outs(self.solution.x)

    @property
    def strength(self) -> Array:
        """The map of |J|², or of M², over its mean. That of several sources is the sum."""
        powers = (np.sum(maps**2, axis=0) for maps in self.read_outs)
        return np.sum([power / (power.mean() or 1.0) for power in powers], axis=0)

    @property
    def start(self) -> Start:
        """This fit, as the start of another."""
        maps, extras = zip(*((part.wide, part.extras) for part in self.parts), strict=True)
        return Start(maps, self.solution.lam, extras)

    @property
    def misfit(self) -> Array:
        """The weighted residual."""
        noise = self.problem.noise
        residual = self.problem.data - self.predicted
        if noise.weights is None:
            return residual
        return np.where(noise.used, residual * noise.weights, 0)

    @cached_property
    def noise_level(self) -> float:
        """The weighted noise's standard deviation σ, from σ² = ‖r‖² / (m − dof)."""
        spare = np.count_nonzero(self.problem.noise.used) - np.nan_to_num(self.dof)
        return float(np.linalg.norm(self.misfit.ravel()) / np.sqrt(max(spare, 1.0)))

    @property
    def median_noise(self) -> float:
        """The same at the median pixel. It differs if the weights leave louder noise in places."""
        learnt = self.problem.learnt_noise
        if learnt.level is None or not self.noise_level:
            return self.noise_level
        used = self.problem.noise.used
        even = self.misfit if learnt.signal is None else self.misfit / learnt.signal
        spread = float(np.sqrt(np.mean(self.misfit[used] ** 2)))
        return self.noise_level * robust_sigma(even[used]) / spread

    @cached_property
    def noise_excess(self) -> float:
        """How much more power the noise has in the fitted modes than white noise would have."""
        if self.spectrum.noise.is_white:
            return 1.0
        coverage = self.problem.noise.coverage
        white = self.problem.model.symbols.dof(coverage.known, self.solution.lam / coverage.density)
        return float(np.fmax(self.dof / white, 1.0))

    @cached_property
    def maps(self) -> PixelMaps:
        """The data and the fit on the grid."""
        model = self.problem.model
        noise = self.problem.noise
        stacks = PixelMaps(self.problem.data, self.predicted, noise.used, noise.weights)
        field = partial(model.field_on_pixels, self.solution.x)
        return model.sensor.as_maps(stacks, noise.coverage, field)

    @cached_property
    def spectrum(self) -> SpectrumEstimate:
        return self.spectrum_under(self.problem)

    def spectrum_under(self, problem: ImagingProblem) -> SpectrumEstimate:
        """The estimate for these data under the model of `problem`.

        For scattered points, the `maps` of a fit allow a better one than the data alone do.
        """
        if problem.model.sensor.is_convolution:
            return problem.spectrum
        found = estimate_spectrum(
            self.maps.data, None, problem.lam_factor, problem.model, problem.measurement
        )
        if not found.noise.is_white:
            return found
        return replace(found, noise=NoiseSpectrum.in_time(self.misfit, problem.model.sensor))
