"""Conjugate gradients on a symmetric K (`CG`), and on the normal equations (`CGNE`)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._base import Iterative, Lam, Problem, Rule, Solution, Status, Traits
from savart.solvers._least_squares import is_minimum
from savart.solvers._linear import generic_vector, norm, precision_of
from savart.solvers._normal_equations import NormalEquations, Recurrence
from savart.solvers.choice._rules import GCV, Auto, Discrepancy
from savart.solvers.choice._stopping import CountGCV, NoiseReached, Stop, Stops, TraceGCV
from savart.solvers.choice._trace import draw_probes
from savart.solvers.krylov._monitor import Monitor

# Each x, with its misfit b − Kx and whether it meets the tolerance.
_Iterates = Iterator[tuple[Array, Array, bool]]


def _filtered_traces(run: Recurrence, probes: list[Recurrence], normal: bool) -> Iterator[float]:
    """Estimate the degrees of freedom of each iterate of `run`, advancing the probes alongside.

    An iterate's filter factor for a mode of eigenvalue θ is 1 − Π(1 − θ/θⱼ), where θⱼ are its Ritz
    values. Above the least θⱼ this oscillates about 1, wildly so in floating point, and is taken as
    1. `normal` says that the probes are Kᵀz on the normal equations, and not z on K itself.
    Without probes, nothing is yielded.
    """
    trace = 0.0
    last = 0
    for step in count(1) if probes else ():
        for probe in probes:
            next(iter(probe), None)
        # Late steps change the trace little, and the quadrature's cost grows as step².
        if step >= 1.03 * last:
            trace = 0.0
            last = step
            ritz, _ = run.quadrature()
            for values, weights in (probe.quadrature() for probe in probes):
                factors = 1 - np.prod(1 - np.minimum(values, ritz[0])[:, None] / ritz, axis=1)
                trace += float(weights @ (factors / values if normal else factors))
        yield trace


def _early_stop(problem: Problem, lam: Lam, stop: Stops, default: Stop, method: str) -> Stops:
    """The stopping rules of a solver that runs without λ, for what was asked of `lam`."""
    if isinstance(lam, Auto) or lam == 0:
        return default if stop is None else stop
    if stop is None and isinstance(lam, GCV):
        return default
    if stop is None and isinstance(lam, Discrepancy) and lam.noise is not None:
        # The rule holds the noise of each real part, and the stop wants that of a whole datum.
        return NoiseReached(lam.noise * problem.parts**0.5, lam.factor)
    raise InputError(
        f"method={method!r} regularises by stopping early and cannot use lam={lam!r}. Leave lam "
        "out and give a stopping rule as `stop`, or use method='hybrid'."
    )


@dataclass(frozen=True, kw_only=True)
class ConjugateGradients(Iterative):
    """What `CG` and `CGNE` share: the loop over a `Recurrence`, and its trace."""

    preconditioner: Apply | None = None

    def _follow(
        self, progress: _Iterates, traces: Iterator[float], monitor: Monitor, lam: float
    ) -> tuple[int, Status, float | None]:
        """The steps taken, why they ended, and the last trace."""
        steps = 0
        dof = None
        for steps, (x, misfit, is_solved) in enumerate(progress, 1):
            dof = next(traces, None)
            if monitor.watch(x, lam, misfit=misfit, dof=dof) or is_solved:
                break
            if steps == self.max_iterations:
                return steps, Status.MAX_ITERATIONS, dof
        return steps, Status.CONVERGED, dof

    def _probes(self, problem: Problem, monitor: Monitor) -> Iterable[Array]:
        return draw_probes(problem, self.trace, self.rng) if monitor.needs_dof else ()


@dataclass(frozen=True, kw_only=True)
class CG(ConjugateGradients):
    """Conjugate gradients on Kx = b for a symmetric positive definite K, stopped early.

    The number of steps regularises; λ is 0 and L plays no part.

    Attributes
    ----------
    tolerance, max_iterations
        Converged means ‖W(Kx − b)‖ ≤ tolerance · ‖Wb‖.
    preconditioner
        Applies an approximate inverse of K. The problem's own, which is for the normal
        equations, is not used.
    stop
        By default `CountGCV`. An empty list runs to convergence.
    trace, rng
        For stopping rules that need a trace.
    history
        Whether to record each step.

    References
    ----------
    Hestenes and Stiefel, J. Res. Natl. Bur. Stand. 49, 409 (1952).

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import CG
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=CG())
    >>> case.error(solution.x) < 0.1
    True
    """

    tolerance: float = 1e-10
    max_iterations: int = 2000

    def traits(self, lam: Lam) -> Traits:
        return Traits(penalised=False, linear=False, needs_symmetry=True, needs_adjoint=False)

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        stop = _early_stop(problem, lam, self.stop, CountGCV(), "cg")
        monitor = Monitor(problem, stop, self.history)
        dtype = precision_of(problem.K)
        weights = np.asarray(1 if problem.weights is None else problem.weights, dtype)

        def apply(x: Array) -> Array:
            return problem.K.matvec(x) / weights

        def start(data: Array, x0: Array | None = None) -> Recurrence:
            # With W² as its preconditioner, this is CG on the symmetric WKW.
            precondition = self.preconditioner or (lambda residual: weights**2 * residual)
            return Recurrence(apply, data.astype(dtype) / weights, precondition, x0)

        _check_symmetric(problem, apply)
        run = start(problem.b, problem.x0)
        if monitor.needs_dof and self.preconditioner is not None:
            raise InputError("CG has no trace with a preconditioner. Stop by another rule.")
        traces = _filtered_traces(run, [*map(start, self._probes(problem, monitor))], normal=False)

        def progress() -> _Iterates:
            least = self.tolerance * norm(problem.b)
            for x in run:
                misfit = weights * run.residual
                yield x, misfit, norm(misfit) <= least

        steps, status, dof = self._follow(progress(), traces, monitor, 0.0)
        if run.broke_down:
            raise InputError(
                f"CG broke down at step {steps + 1}: K or the preconditioner is not positive "
                "definite to working precision. Use method='cgne'."
            )
        return monitor.finish(run.x, 0.0, steps, status, dof=dof)


def _check_symmetric(problem: Problem, apply: Apply) -> None:
    K = problem.K
    if K.shape[0] != K.shape[1]:
        fault = f"this one has shape {K.shape}"
    elif problem.size < K.shape[0]:
        fault = "missing observations leave it unsymmetric"
    else:
        u, v = generic_vector(K, 0), generic_vector(K, 1)
        image_u, image_v = apply(u), apply(v)
        typical = (norm(image_u) + norm(image_v)) / np.sqrt(u.size)
        if abs(v @ image_u - u @ image_v) <= np.sqrt(np.finfo(u.dtype).eps) * typical:
            return
        fault = "this one is not"
    raise InputError(f"method='cg' needs a square, symmetric K, but {fault}. Use method='cgne'.")


@dataclass(frozen=True, kw_only=True)
class CGNE(ConjugateGradients):
    """Conjugate gradients on (KᵀK + λLᵀL)x = Kᵀb, which minimise ‖Kx − b‖² + λ‖Lx‖².

    With λ > 0 it runs to convergence, unless `stop` ends it sooner so that λ and the number of
    steps both regularise (Feldmann's Eq. 24). With λ = 0 or "auto" the steps alone regularise,
    L plays no part, and the iterates are those of CGLS.

    Attributes
    ----------
    tolerance, max_iterations
        With λ > 0, the relative error of x to aim for; a bound if L = I. With λ = 0, converged
        means ‖Kᵀ(Kx − b)‖ ≤ tolerance² ‖Kᵀb‖.
    preconditioner
        Applies an approximate inverse of KᵀK + λLᵀL. By default the problem's own if λ > 0, and
        none if λ = 0, where a good one would fit the noise in the first step.
    stop
        By default `TraceGCV` if λ = 0. An empty list runs to convergence.
    trace, rng
        For stopping rules that need a trace.
    history
        Whether to record each step.

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import CGNE
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method=CGNE())
    >>> case.error(solution.x) < 0.1
    True
    """

    tolerance: float = 1e-6
    max_iterations: int = 5000

    def traits(self, lam: Lam) -> Traits:
        is_penalised = not isinstance(lam, Rule) and lam > 0
        return Traits(penalised=is_penalised, linear=is_penalised)

    def solve(self, problem: Problem, lam: Lam) -> Solution:
        stop, precondition = self.stop, self.preconditioner
        if isinstance(lam, Rule) or lam == 0:
            stop = _early_stop(problem, lam, stop, TraceGCV(), "cgne")
            lam = 0.0
        elif precondition is None and problem.preconditioner is not None:
            precondition = problem.preconditioner(lam)
        monitor = Monitor(problem, stop, self.history)
        K = problem.K
        dtype = precision_of(problem.K)
        penalty = NormalEquations(K, problem.L, lam).penalty
        image = problem.b

        def normal(x: Array) -> Array:
            nonlocal image  # Keeping Kx lets b − Kx be updated without another product.
            image = K.matvec(x)
            return K.rmatvec(image) + penalty(x)

        def start(data: Array, x0: Array | None = None) -> Recurrence:
            return Recurrence(normal, K.rmatvec(data.astype(dtype)).astype(dtype), precondition, x0)

        run = start(problem.b, problem.x0)
        traces = _filtered_traces(run, [*map(start, self._probes(problem, monitor))], normal=True)

        def progress(lam: float) -> _Iterates:
            misfit = problem.b if problem.x0 is None else problem.misfit(run.x)
            least = 0.0 if lam else self.tolerance**2 * norm(K.rmatvec(problem.b.astype(dtype)))
            for x in run:
                misfit = misfit - run.stride * image
                is_solved = lam > 0 and is_minimum(problem, x, lam, run.residual, self.tolerance)
                yield x, misfit, is_solved or norm(run.residual) <= least

        steps, status, dof = self._follow(progress(lam), traces, monitor, lam)
        if run.broke_down:
            raise InputError(
                f"CGNE broke down at step {steps + 1}. Check that the preconditioner is positive "
                "definite and that K and L give finite values, or use a larger lam."
            )
        if lam and run.is_lost_in_rounding():
            status = Status.ILL_CONDITIONED
        return monitor.finish(run.x, lam, steps, status, dof=dof)
