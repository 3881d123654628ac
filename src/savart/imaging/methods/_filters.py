"""The FFT fast path, for complete maps that repeat or mirror at their edges."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._errors import InputError
from savart._types import Array
from savart.imaging._fit import FieldSolution
from savart.imaging._problem import Problem
from savart.imaging.methods._method import Method
from savart.imaging.model._model import Model
from savart.operators import Smoothness
from savart.solvers import Auto, Choice, DiagonalProblem, Rule, Solver, Transform, hann_window

# The share of each mode that is kept, λ, its choice, and the currents if they are not g's.
Filtered = tuple[Array, float, Choice | None, Array | None]


class Filter(Method):
    """Tikhonov's filter."""

    open_edges, takes_gaps = "periodic", False

    def __init__(self, given: str | Solver, lam: float | Rule, **settings: Any) -> None:
        super().__init__(given, lam)
        self.glances = not isinstance(lam, Auto)
        if unused := [name for name, value in settings.items() if value and name != "rng"]:
            raise InputError(f"method={given!r} takes no steps, and has no use for `{unused[0]}`.")

    def filter_for(self, problem: Problem) -> "Filter":
        return self

    def obstacle(self, problem: Problem) -> str | None:
        """What keeps a transform from solving this problem exactly, if anything does."""
        geometry, measurement = problem.model.geometry, problem.measurement
        mean_is_free, mirrors = np.isfinite(geometry.thickness), geometry.edges == "mirror"
        obstacles = {
            f"{geometry.edges} edges": not geometry.repeats,
            "a sample mask": geometry.is_masked,
            "missing pixels": not problem.noise.used.all(),
            "a noise map": measurement.trust is not None,
            "several components": len(problem.data) > 1,
            "a background": measurement.background not in (None, 0 if mean_is_free else None),
            "line offsets": measurement.lines is not None,
            "a learnt prior": problem.weights is not None,
            "parts of your own": problem.amend is not None,
            "mirror edges with a lopsided sensor": mirrors and not geometry.kernel.is_even,
            "mirror edges for the direct kernel": mirrors and self.gives_currents,
        }
        return next((name for name, present in obstacles.items() if present), None)

    def _solve(self, problem: Problem, lam: float | Rule) -> FieldSolution:
        if obstacle := self.obstacle(problem):
            raise InputError(
                f"method={self.name!r} is a Fourier filter and cannot handle {obstacle}. "
                "Use method='auto'."
            )
        # The survey's λ is that of the penalty on g.
        guarded = problem.guarded(lam, None if self.gives_currents else problem.survey.lam)
        noise, transform = problem.spectrum(lam), diagonal_of(problem.model).transform
        power = 1.0 if noise.is_white else noise.relative_power(transform)
        return self.apply(problem.model, problem.data, guarded, power)

    def apply(
        self, model: Model, data: Array, lam: float | Rule, power: Array | float = 1.0
    ) -> FieldSolution:
        """Filter a stack of one map, whose noise has this `power` in each mode."""
        diagonal, (dx, dy) = replace(diagonal_of(model), noise=power), model.geometry.pixel
        modes, (u, v) = diagonal.transform.forward(data[0]), diagonal.transform.frequencies()
        kept, lam, choice, currents = self._filter(diagonal, modes, lam, u / dx, v[:, None] / dy)
        solution = diagonal.solution(modes, kept, lam, choice)
        field = diagonal.transform.backward(modes * kept)[None]
        return FieldSolution(**vars(solution), field=field, currents=currents)

    def _filter(
        self, diagonal: DiagonalProblem, modes: Array, lam: float | Rule, kx: Array, ky: Array
    ) -> Filtered:
        return *diagonal.tikhonov(modes, lam), None


class HannFilter(Filter):
    """The Hanning window, whose λ is the cutoff's wavelength."""

    def share_kept(self, gain: Array, cost: Array, kx: Array, ky: Array, lam: float) -> Array:
        return hann_window(np.hypot(kx, ky), lam)

    def _filter(
        self, diagonal: DiagonalProblem, modes: Array, lam: float | Rule, kx: Array, ky: Array
    ) -> Filtered:
        return *diagonal.hann(modes, lam, np.hypot(kx, ky)), None


class CurrentFilter(Filter):
    """Feldmann's Eq. 18: penalise each component of J in place of g.

    Eq. 19 is singular at v = 0, so the other component takes its own kernel instead.
    """

    gives_currents = True

    def share_kept(self, gain: Array, cost: Array, kx: Array, ky: Array, lam: float) -> Array:
        return gain / (gain + lam * cost * ky**2)

    def _filter(
        self, diagonal: DiagonalProblem, modes: Array, lam: float | Rule, kx: Array, ky: Array
    ) -> Filtered:
        def for_current(across: Array) -> DiagonalProblem:
            assert diagonal.lam_bounds is not None
            (low, high), steps = diagonal.lam_bounds, np.abs(across[across != 0])
            bounds = low / steps.max() ** 2, high / steps.min() ** 2
            return replace(diagonal, cost=diagonal.cost * across**2, lam_bounds=bounds)

        kept_x, lam, choice = for_current(ky).tikhonov(modes, lam)
        kept_y = for_current(kx).tikhonov(modes, lam)[0]
        parts = np.array([1j * ky * kept_x, -1j * kx * kept_y]) * diagonal.unknowns(modes, 1.0)
        # The g whose gradient comes closest to these currents.
        kept = kept_y + ky**2 / np.maximum(kx**2 + ky**2, 1e-300) * (kept_x - kept_y)
        return kept, lam, choice, diagonal.transform.backward(parts)


def diagonal_of(model: Model) -> DiagonalProblem:
    def build() -> DiagonalProblem:
        geometry = model.geometry
        transform = Transform(geometry.shape, periodic=geometry.edges == "periodic")
        u, v = transform.frequencies()
        kernel, cost = (
            geometry.kernel.cells[0].spectrum(u, v),
            Smoothness.spectrum(u, v, geometry.pixel),
        )
        return DiagonalProblem(transform, kernel, cost**2, lam_bounds=model.symbols.lam_bounds)

    return model.keeps("diagonal", build)
