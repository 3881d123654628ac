"""Conjugate gradients for a symmetric K, stopped early."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from savart._errors import InputError
from savart._types import Apply, Array
from savart.solvers._base import Iterative, Traits
from savart.solvers._least_squares import Problem
from savart.solvers._linear import generic_vector, norm, precision_of
from savart.solvers._normal_equations import Recurrence
from savart.solvers._solution import Solution, Status
from savart.solvers.choice._rules import GCV, Auto, Discrepancy, Rule
from savart.solvers.choice._stopping import CountGCV, NoiseReached, Stop, Stops
from savart.solvers.choice._trace import draw_probes
from savart.solvers.krylov._monitor import Monitor


def _filtered_traces(run: Recurrence, probes: list[Recurrence], normal: bool) -> Iterator[float]:
    """Estimate the degrees of freedom of each iterate of `run`, advancing the probes alongside.

    An iterate's filter factor for a mode of eigenvalue θ is 1 − Π(1 − θ/θⱼ), where θⱼ are its Ritz
    values. Above the least θⱼ this oscillates about 1, wildly so in floating point, and is taken as
    1. `normal` says that the probes are Kᵀz on the normal equations, and not z on K itself.
    """
    trace = 0.0
    last = 0
    for step in count(1):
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


def early_stop(
    problem: Problem, lam: float | Rule, stop: Stops, default: Stop, method: str
) -> Stops:
    """The stopping rules of a solver that runs without λ, for what was asked of `lam`."""
    if isinstance(lam, Auto) or lam == 0:
        return default if stop is None else stop
    if stop is None and isinstance(lam, GCV):
        return default
    if stop is None and isinstance(lam, Discrepancy) and lam.noise is not None:
        return NoiseReached(lam.noise * problem.parts**0.5, lam.factor)  # undoes `real_form`
    raise InputError(
        f"method={method!r} regularises by stopping early and cannot use lam={lam!r}. Leave lam "
        "out and give a stopping rule as `stop`, or use method='hybrid'."
    )


@dataclass(frozen=True, kw_only=True)
class ConjugateGradients(Iterative):
    """What `CG` and `CGNE` share: the loop over a `Recurrence`, and its trace."""

    preconditioner: Apply | None = None

    def _traces(
        self, problem: Problem, run: Recurrence, start: Callable[[Array], Recurrence], normal: bool
    ) -> Iterator[float]:
        """The degrees of freedom of each iterate of `run`; `start` begins a like run on a probe."""
        probes = [start(probe) for probe in draw_probes(problem, self.trace, self.rng)]
        return _filtered_traces(run, probes, normal)

    def _follow(
        self,
        progress: Iterator[tuple[Array, Array, bool]],
        traces: Iterator[float] | None,
        monitor: Monitor,
        lam: float,
    ) -> tuple[int, Status, float | None]:
        """The steps taken, why they ended, and the last trace.

        `progress` yields each x, its misfit, and whether it meets the tolerance.
        """
        steps = 0
        dof = None
        for steps, (x, misfit, is_solved) in enumerate(progress, 1):
            dof = None if traces is None else next(traces)
            if monitor.watch(x, lam, misfit=misfit, dof=dof) or is_solved:
                break
            if steps == self.max_iterations:
                return steps, Status.MAX_ITERATIONS, dof
        return steps, Status.CONVERGED, dof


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

    def traits(self, lam: float | Rule) -> Traits:
        return Traits(penalised=False, linear=False, needs_symmetry=True, needs_adjoint=False)

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        monitor = Monitor(
            problem, early_stop(problem, lam, self.stop, CountGCV(), "cg"), self.history
        )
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
        traces = self._traces(problem, run, start, normal=False) if monitor.needs_dof else None

        def progress() -> Iterator[tuple[Array, Array, bool]]:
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
