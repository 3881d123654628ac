"""The default method: the subspace hybrid, in the lowest precision and tolerance that will do."""

from dataclasses import replace
from typing import Any

import numpy as np

from savart._threads import workers
from savart.imaging._fit import MapSolution
from savart.imaging._imaging_problem import ImagingProblem
from savart.imaging._known import with_known_currents
from savart.imaging.methods._filters import FourierFilter
from savart.imaging.methods._method import Method, allow_uniform_current
from savart.solvers import (
    Hutchinson,
    KnownTrace,
    Rule,
    SharedTrace,
    Solution,
    Status,
    Subspace,
    resolve_solver,
)

_TOLERANCE = 0.03  # the iteration's error, as a share of the error that the noise causes
_FINEST_TOLERANCE = 2e-3
_SMALL_MAP = 15_000  # With fewer values, steps are so cheap that the tolerance is made finer.
_MOST_STEPS = 600
_PROBED_VALUES = 25_000  # in all probes of the trace together, if the noise is correlated
_MOST_PROBES = 24
_BASIS_BYTES = 2**32
# When the basis is full, the hybrid restarts and forgets part of how x depends on λ. So a usual
# solve must fit in it. With a learnt prior λ is fixed, and a short basis is quicker.
_LEAST_BASIS, _LEARNT_BASIS, _MOST_BASIS = 14, 30, 120


class TunedHybrid(Method):
    """`settings` go to `Subspace`. If it `may_filter`, it takes the FFT where that is exact."""

    takes_start = True
    takes_priors = True

    def __init__(self, settings: dict[str, Any], *, may_filter: bool = False) -> None:
        self._settings = settings
        is_stepwise = any(settings.get(name) for name in ("stop", "trace", "history"))
        self._may_filter = may_filter and not is_stepwise

    def prepare(self, problem: ImagingProblem) -> None:
        model = problem.model
        low, high = model.symbols.single_precision_range
        if problem.is_convolution and not model.region.repeats and low < high:
            model.field(np.float32)
            for index, source in enumerate(model.sources):
                source.prepare(model.sensor, model.source_cache(index))

    def filter_for(self, problem: ImagingProblem) -> FourierFilter | None:
        fourier = FourierFilter("fft", 0.0)
        return fourier if self._may_filter and not fourier.obstacle(problem) else None

    def _solve(self, problem: ImagingProblem, lam: float | Rule) -> Solution:
        if fourier := self.filter_for(problem):
            return fourier.solve(problem, lam)
        expected_lam = problem.spectrum.lam if isinstance(lam, Rule) else lam
        dtype = problem.precision(expected_lam, usually=True)
        if _has_unseen_lead(problem):
            dtype = np.float64
        solution = self._iterate(problem, lam, dtype)
        if dtype == np.float64:
            return solution
        if problem.learnt and solution.status == Status.MAX_ITERATIONS:
            return self._iterate(problem, lam, np.float64)
        if problem.precision(solution.lam, usually=True) == np.float64:
            problem = replace(problem, known_spectrum=replace(problem.spectrum, lam=solution.lam))
            return self._iterate(problem, lam, np.float64)
        return solution

    def _iterate(self, problem: ImagingProblem, lam: float | Rule, dtype: type) -> Solution:
        matrices = problem.matrices(dtype, lam)
        trace = None if self._settings.get("trace") else _trace_from_symbols(problem, lam)
        lam = problem.with_floors(lam, matrices.lam_guess)
        start = problem.start
        guess = problem.spectrum.lam
        # A huge λ marks a fit that outliers have ruined, which is a worse start than none.
        if start is not None and (start.lam < 30 * guess or start.lam == lam):
            # The start's λ is the better guess, unless this map's spectrum asks for quite another.
            guess = start.lam if guess / 3 < start.lam < 3 * guess else guess
            matrices = replace(matrices, x0=start.unknowns(problem.model), lam_guess=guess)
            if trace is None and matrices.colour is None:
                trace = problem.noise.shared_trace(dtype)
        solution = self._solver(problem, dtype).solve(matrices, lam, trace)
        return MapSolution.of(allow_uniform_current(solution, matrices.b), dtype=dtype)

    def polish(self, problem: ImagingProblem, solution: Solution) -> Solution:
        """Solve far more closely if the usual tolerance would let unseen currents stand."""
        if not (solution.status.ok and _has_unseen_lead(problem)):
            return solution
        dtype = np.float64
        # The error lies in a few modes only, so it must be small against the noise in one pixel.
        tolerance = min(0.3 / np.sqrt(problem.data.size), _FINEST_TOLERANCE)
        steps = self._settings.get("max_iterations") or 1500
        solver = replace(self._solver(problem, dtype), tolerance=tolerance, max_iterations=steps)
        closer = with_known_currents(problem, solver.solve(problem.matrices(dtype), solution.lam))
        steps = solution.iterations + closer.iterations
        return replace(closer, iterations=steps, dof=solution.dof, choice=solution.choice)

    def _solver(self, problem: ImagingProblem, dtype: type) -> Any:
        region = problem.model.region
        size = max(problem.data.size, region.inside.size)
        basis = _BASIS_BYTES // (3 * size * np.dtype(dtype).itemsize)
        # A user's own operators may suit the preconditioner less well, and may not be thread-safe.
        tolerance = 0 if problem.overrides else _TOLERANCE * min(size / _SMALL_MAP, 1)
        if region.boundary == "closed" and not region.is_masked:
            tolerance = 0  # The error gathers in the few longest waves, which set the moment.
        may_stall = problem.learnt and dtype == np.float32
        # Where sources overlap, their fields can cancel, and the preconditioner does not know that.
        count = len(problem.model.sources)
        longest = _LEARNT_BASIS if problem.learnt and count == 1 else _MOST_BASIS
        solver = Subspace(
            tolerance=max(tolerance, _FINEST_TOLERANCE),
            max_iterations=_MOST_STEPS // 3 if may_stall else _MOST_STEPS * count**2,
            max_basis=int(np.clip(basis, _LEAST_BASIS, longest)),
            threads=1 if problem.overrides else min(workers(size), 2),
            trace=_estimator(problem),
        )
        return resolve_solver(solver, **self._settings)


def _has_unseen_lead(problem: ImagingProblem) -> bool:
    """Whether data are missing where a masked sample crosses the frame.

    Large currents can then enter through the gap and nearly cancel each other's field. They change
    the objective so little that single precision loses them. With margins, the preconditioner
    finds them.
    """
    region = problem.model.region
    return region.boundary == "open" and not region.has_margins and problem.has_gap_at_frame


def _estimator(problem: ImagingProblem) -> Hutchinson | None:
    """Correlated noise lies in few modes, so a small map needs more probes than usual."""
    probes = min(_PROBED_VALUES // problem.data.size, _MOST_PROBES)
    return Hutchinson(probes) if probes > 1 and not problem.spectrum.noise.is_white else None


def _trace_from_symbols(problem: ImagingProblem, lam: float | Rule) -> SharedTrace | None:
    """In a large, nearly complete sample, the sum of the filter factors is the closer trace."""
    measurement = problem.measurement
    is_uniform = not (problem.learnt or measurement.lines) and problem.noise.is_uniform
    is_uniform &= len(problem.model.sources) == 1
    if not (problem.is_convolution and is_uniform and isinstance(lam, Rule)):
        return None
    region = problem.model.region
    symbols = problem.model.symbols
    used = problem.noise.used
    dof = symbols.dof(used, problem.spectrum.lam)
    if region.has_margins and not region.is_masked and used.mean() > 0.98:
        least_dof = 100.0
    else:
        along_rim = symbols.rim_length * np.sqrt(dof / np.count_nonzero(region.inside))
        least_dof = max(5000, 15 * along_rim)
    if dof > least_dof:
        return KnownTrace(*symbols.modes(used, problem.noise_spectrum_for(lam).power))
    return None
