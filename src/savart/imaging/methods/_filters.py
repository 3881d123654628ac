"""The FFT fast path, for complete maps that repeat or mirror at their edges."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import MapSolution
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging.currents._currents import CurrentLayer
from savart.imaging.methods._method import Method, Wavevector
from savart.imaging.model._model import Model
from savart.operators import Smoothness
from savart.solvers import Auto, Choice, DiagonalProblem, Rule, Transform, hann_window


class MapModes(NamedTuple):
    """A map's `data` in the basis in which its problem is `diagonal`, and each mode's `k`."""

    diagonal: DiagonalProblem
    data: Array
    k: Wavevector

    def filtered(self, factors: Array, lam: float, choice: Choice | None) -> MapSolution:
        """The solution that keeps the share `factors` of each mode."""
        field = self.diagonal.transform.backward(self.data * factors)[None]
        return MapSolution.of(self.diagonal.solution(self.data, factors, lam, choice), field=field)


class FourierFilter(Method):
    """Tikhonov's filter, which is Feldmann's Eq. 11."""

    open_edges = "periodic"
    takes_gaps = False

    def __init__(self, name: str, lam: float | Rule) -> None:
        self._name = name
        self.needs_spectrum = isinstance(lam, Auto)

    def filter_for(self, problem: ImagingProblem) -> "FourierFilter":
        return self

    def obstacle(self, problem: ImagingProblem) -> str | None:
        """What keeps a transform from solving this problem exactly, if anything does."""
        model = problem.model
        source, *others = model.sources
        if others or not isinstance(source, CurrentLayer):
            return "other sources than one layer of currents"
        measurement = problem.measurement
        harmless_degrees = (None, 0) if np.isfinite(source.thickness) else (None,)
        mirrors = source.region.edges == "mirror"
        obstacles = {
            f"{source.region.edges} edges": not source.region.repeats,
            "a sample mask": source.region.is_masked,
            "uneven heights": not model.sensor.is_level,
            "known currents": bool(source.known),
            "missing pixels": not problem.noise.used.all(),
            "a noise map": problem.noise.weights is not None,
            "several components": len(problem.data) > 1,
            "a background": measurement.background not in harmless_degrees,
            "line offsets": measurement.lines is not None,
            "a learnt prior": bool(problem.learnt),
            "parts of your own": bool(problem.overrides),
            "mirror edges with a lopsided sensor": mirrors
            and not source.kernel(model.sensor).is_even,
            "mirror edges for the direct kernel": mirrors and self.gives_currents,
        }
        return next((name for name, present in obstacles.items() if present), None)

    def _solve(self, problem: ImagingProblem, lam: float | Rule) -> MapSolution:
        if obstacle := self.obstacle(problem):
            raise InputError(
                f"method={self._name!r} is a Fourier filter and cannot handle {obstacle}. "
                "Use method='auto'."
            )
        # The spectrum's guess at λ is for the penalty on g, and does not suit one on J.
        guarded = problem.with_floors(lam, None if self.gives_currents else problem.spectrum.lam)
        noise = problem.noise_spectrum_for(lam)
        transform = diagonal_of(problem.model).transform
        power = 1.0 if noise.is_white else noise.relative_power(transform)
        return self.apply(problem.model, problem.data, guarded, power)

    def apply(
        self, model: Model, data: Array, lam: float | Rule, power: Array | float = 1.0
    ) -> MapSolution:
        """Filter a stack of one map, whose noise has this `power` in each mode."""
        diagonal = replace(diagonal_of(model), noise=power)
        modes = diagonal.transform.forward(data[0])
        u, v = diagonal.transform.frequencies()
        dx, dy = model.region.pixel
        return self._filter(MapModes(diagonal, modes, (u / dx, v[:, None] / dy)), lam)

    def _filter(self, modes: MapModes, lam: float | Rule) -> MapSolution:
        return modes.filtered(*modes.diagonal.tikhonov(modes.data, lam))


class HannFilter(FourierFilter):
    """The Hanning window of Feldmann's Eq. 16. Its λ is the wavelength of the cutoff."""

    def filter_factors(self, kernel: Array, penalty: Array, k: Wavevector, lam: float) -> Array:
        return hann_window(np.hypot(*k), lam)

    def _filter(self, modes: MapModes, lam: float | Rule) -> MapSolution:
        return modes.filtered(*modes.diagonal.hann(modes.data, lam, np.hypot(*modes.k)))


class CurrentFilter(FourierFilter):
    """Feldmann's Eq. 18, which penalises each component of J in place of g.

    His Eq. 19 for the second component is singular at v = 0, so that takes its own kernel instead.
    """

    gives_currents = True

    def filter_factors(self, kernel: Array, penalty: Array, k: Wavevector, lam: float) -> Array:
        return kernel / (kernel + lam * penalty * k[1] ** 2)

    def _filter(self, modes: MapModes, lam: float | Rule) -> MapSolution:
        diagonal, data, (kx, ky) = modes

        def for_component(across: Array) -> DiagonalProblem:
            assert diagonal.lam_bounds is not None
            low, high = diagonal.lam_bounds
            steps = np.abs(across[across != 0])
            bounds = low / steps.max() ** 2, high / steps.min() ** 2
            return replace(diagonal, cost=diagonal.cost * across**2, lam_bounds=bounds)

        for_jx, lam, choice = for_component(ky).tikhonov(data, lam)
        for_jy = for_component(kx).tikhonov(data, lam)[0]
        currents = np.array([1j * ky * for_jx, -1j * kx * for_jy]) * diagonal.unknowns(data, 1.0)
        # These factors give the g whose curl comes closest to those currents.
        for_g = for_jy + ky**2 / np.maximum(kx**2 + ky**2, 1e-300) * (for_jx - for_jy)
        solution = modes.filtered(for_g, lam, choice)
        return replace(solution, currents=diagonal.transform.backward(currents))


# By the `window` of `solvers.Fourier`.
FILTERS = {"tikhonov": FourierFilter, "hann": HannFilter, "currents": CurrentFilter}


def diagonal_of(model: Model) -> DiagonalProblem:
    """The problem for one layer of currents, in the basis in which K and L are diagonal."""

    def build() -> DiagonalProblem:
        (source,) = model.sources
        assert isinstance(source, CurrentLayer)
        region = source.region
        transform = Transform(region.shape, periodic=region.edges == "periodic")
        u, v = transform.frequencies()
        kernel = source.kernel(model.sensor).cells[0].spectrum(u, v)
        penalty = Smoothness.spectrum(u, v, region.pixel) ** 2
        return DiagonalProblem(transform, kernel, penalty, lam_bounds=model.symbols.lam_bounds)

    return model.cache("diagonal", build)
