"""Conjugate gradients on the normal equations."""

from collections.abc import Iterator
from dataclasses import dataclass

from savart._errors import InputError
from savart._types import Array
from savart.solvers._base import Traits
from savart.solvers._least_squares import Problem, is_minimum
from savart.solvers._linear import norm, precision_of
from savart.solvers._normal_equations import NormalEquations, Recurrence
from savart.solvers._solution import Solution, Status
from savart.solvers.choice._rules import Rule
from savart.solvers.choice._stopping import TraceGCV
from savart.solvers.krylov._cg import ConjugateGradients, early_stop
from savart.solvers.krylov._monitor import Monitor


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

    def traits(self, lam: float | Rule) -> Traits:
        is_penalised = not isinstance(lam, Rule) and lam > 0
        return Traits(penalised=is_penalised, linear=is_penalised)

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        stop, precondition = self.stop, self.preconditioner
        if isinstance(lam, Rule) or lam == 0:
            stop = early_stop(problem, lam, stop, TraceGCV(), "cgne")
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
        traces = self._traces(problem, run, start, normal=True) if monitor.needs_dof else None

        def progress(lam: float) -> Iterator[tuple[Array, Array, bool]]:
            misfit = problem.b if problem.x0 is None else problem.misfit(run.x)
            least = 0.0 if lam else self.tolerance**2 * norm(K.rmatvec(problem.b.astype(dtype)))
            for x in run:
                misfit = misfit - run.stride * image
                is_solved = norm(run.residual) <= least or (
                    lam > 0 and is_minimum(problem, x, lam, run.residual, self.tolerance)
                )
                yield x, misfit, is_solved

        steps, status, dof = self._follow(progress(lam), traces, monitor, lam)
        if run.broke_down:
            raise InputError(
                f"CGNE broke down at step {steps + 1}. Check that the preconditioner is positive "
                "definite and that K and L give finite values, or use a larger lam."
            )
        if lam and run.is_lost_in_rounding():
            status = Status.ILL_CONDITIONED
        return monitor.finish(run.x, lam, steps, status, dof=dof)
