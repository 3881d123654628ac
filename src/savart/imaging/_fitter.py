"""Chooses the way to solve: a filter or a solver, its precision, and the rule for λ."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from savart._types import Array
from savart.imaging._filters import check_filter, obstacle_to_filter
from savart.imaging._fit import Fit, Weighted, solver_for
from savart.imaging._gaps import has_gap_at_frame
from savart.imaging._geometry import Geometry
from savart.imaging._noise import NoiseSpectrum
from savart.imaging._setup import Setup
from savart.imaging._survey import Survey, noise_floor
from savart.solvers import Auto, Choice, Family, Rule, Solution, Status, Subspace
from savart.solvers._rules import resolve_lam

_TIGHT_TOLERANCE = 0.3  # over the root of the pixels, as the error lies in a few modes only
_MOST_TIGHT_STEPS = 1500


@dataclass(frozen=True)
class Floored(Auto):
    """`Auto`, but not far below the λ at which the map's signal sinks into its noise.

    Where the model cannot fit, say at an inexact mask, any rule takes the misfit for signal and
    lowers λ until wild currents absorb it.
    """

    floor: float = 0.0

    def choose(self, family: Family) -> Choice:
        choice = super().choose(family)
        if choice.lam >= self.floor:
            return choice
        return replace(choice, lam=self.floor, rule="Auto (spectrum)", end=None)


class Start(NamedTuple):
    """The stream function and λ of a like map: the frame before, or an earlier round."""

    g: Array
    lam: float


def _no_current(data: Array, used: Array) -> Fit:
    solution = Solution(
        x=np.zeros(0),
        lam=np.inf,
        iterations=0,
        status=Status.LAM_AT_UPPER_END,
        residual=float(np.linalg.norm(data[used])),
        penalty=0.0,
    )
    return Fit(np.zeros(data.shape[1:]), np.zeros(data.shape), solution, 0.0)


class Fitter:
    def __init__(self, setup: Setup, geometry: Geometry) -> None:
        self.setup, self.geometry, self.shape = setup, geometry, geometry.shape

    def fit(
        self,
        data: Array,
        used: Array,
        survey: Survey,
        lam: float | Rule | None = None,
        start: Start | None = None,
    ) -> Fit:
        """Fit the `used` pixels of a stack of maps with the smooth penalty."""
        setup = self.setup
        lam = resolve_lam(setup.lam) if lam is None else lam
        if setup.penalty == "tv" and not isinstance(lam, Rule):
            lam = Auto()  # the number is total variation's weight
        if type(lam) is Auto:
            floor = 0.0 if setup.method == "fft-j" else survey.least_lam
            lam = Floored(noise_floor(setup), floor)
        elif isinstance(lam, Rule):  # a rule asked for by name is the plain rule
            survey = replace(survey, noise=NoiseSpectrum())
        if setup.resolves_nothing(self.shape):
            return _no_current(data, used)
        if setup.is_filter:
            check_filter(setup, used)
        if setup.is_filter or (setup.method == "auto" and not obstacle_to_filter(setup, used)):
            return self.geometry.filter.fit(data, lam, survey.noise)
        guess = survey.lam if isinstance(lam, Rule) else lam
        fit = self._iterate(self.weighted(used, guess), data, survey, lam, start)
        found = fit.solution.lam
        if (self._precision(used, guess), self._precision(used, found)) == (np.float32, np.float64):
            survey = replace(survey, lam=found)
            fit = self._iterate(self.weighted(used, found), data, survey, lam, start)
        return fit

    def tighten(self, data: Array, used: Array, survey: Survey, fit: Fit) -> Fit:
        """The same fit, solved far more closely if a gap meets an open frame.

        Large currents can then enter through the gap and all but cancel each other's field. They
        change the objective so little that the usual tolerance lets them stand.
        """
        setup, loose = self.setup, fit.solution
        is_iterated = setup.is_hybrid and setup.edges == "open" and np.isfinite(loose.lam)
        if not (is_iterated and has_gap_at_frame(used, setup.inside(self.shape))):
            return fit
        weighted = self.weighted(used, loose.lam)
        solver = cast(Subspace, solver_for(setup, data.size, weighted.model.dtype.itemsize))
        tolerance = min(solver.tolerance, _TIGHT_TOLERANCE / np.sqrt(data.size), 2e-3)
        solver = replace(solver, tolerance=tolerance, max_iterations=_MOST_TIGHT_STEPS)
        tight = solver.solve(weighted.problem(data, survey), loose.lam)
        solution = replace(
            tight,
            iterations=loose.iterations + tight.iterations,
            status=loose.status if tight.status.ok else tight.status,
            choice=loose.choice,
        )
        return replace(weighted.fit(data, solution), dof=fit.dof)

    def _iterate(
        self,
        weighted: Weighted,
        data: Array,
        survey: Survey,
        lam: float | Rule,
        start: Start | None,
    ) -> Fit:
        setup = self.setup
        problem = (
            weighted.symmetric_problem(data) if setup.is_cg else weighted.problem(data, survey)
        )
        solver = solver_for(setup, data.size, weighted.model.dtype.itemsize)
        if start is not None and setup.is_hybrid:
            # A λ far from what the spectrum suggests belongs to another kind of map.
            guess = start.lam if survey.lam / 3 < start.lam < 3 * survey.lam else survey.lam
            problem = replace(problem, x0=weighted.model.unknowns(start.g), lam_guess=guess)
            trace = weighted.trace if survey.noise.is_white else None
            solution = cast(Subspace, solver)._solve(problem, lam, trace)
        else:
            solution = solver.solve(problem, lam)
        # The penalty leaves a uniform current free. If that is all there is, no λ is too large.
        is_explained = solution.residual < 0.9 * np.linalg.norm(problem.b)
        if solution.status == Status.LAM_AT_UPPER_END and is_explained:
            solution = replace(solution, status=Status.CONVERGED)
        return weighted.fit(data, solution)

    def weighted(self, used: Array, lam: float) -> Weighted:
        """The operators for these pixels, in the precision that `lam` needs."""
        return self.geometry.weighted(used, self._precision(used, lam))

    def _precision(self, used: Array, lam: float) -> type[np.floating]:
        return self.geometry.symbols.precision(used, lam) if self.setup.is_hybrid else np.float64
