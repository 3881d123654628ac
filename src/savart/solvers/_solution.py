"""What every solver returns."""

import pickle
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from savart._errors import CodedWarning, InputError
from savart._types import Array, Seed
from savart.solvers._least_squares import Problem
from savart.solvers._linear import norm, seminorm
from savart.solvers.choice._family import Family
from savart.solvers.choice._rules import Choice
from savart.solvers.choice._stopping import Stop

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Status(StrEnum):
    """Why a solver stopped.

    Examples
    --------
    >>> import savart
    >>> savart.Status.CONVERGED.ok, savart.Status.MAX_ITERATIONS.advice.code
    (True, 'max_iterations')
    """

    CONVERGED = "converged"
    STOPPED_BY_RULE = "stopped_by_rule"
    MAX_ITERATIONS = "max_iterations"
    LAM_AT_LOWER_END = "lam_at_lower_end"
    LAM_AT_UPPER_END = "lam_at_upper_end"
    ILL_CONDITIONED = "ill_conditioned"
    INFEASIBLE = "infeasible"
    CORRELATED_NOISE = "correlated_noise"
    UNKNOWN = "unknown"  # x was found elsewhere

    @property
    def ok(self) -> bool:
        """Whether the solution can be used without a second look."""
        return self not in _ADVICE

    @property
    def advice(self) -> CodedWarning:
        """What went wrong and what to try next; empty if nothing did.

        It is a `CodedWarning`, whose code is the status's value.
        """
        return CodedWarning(self.value, _ADVICE.get(self, ""))


_ADVICE = {
    Status.MAX_ITERATIONS: "The solver did not converge. Allow more iterations, give a "
    "preconditioner or use a larger lam.",
    Status.LAM_AT_LOWER_END: "lam is at the lower end of its range: the rule sees no noise. "
    "If the data are noisy, choose another rule or give lam as a number.",
    Status.LAM_AT_UPPER_END: "lam is at the upper end of its range: the rule sees nothing but "
    "noise beyond what the penalty leaves free. Check the data and the model.",
    Status.ILL_CONDITIONED: "lam is so small that rounding error spoils the normal equations. Use "
    "a larger lam, double precision, or method='direct' or 'golub-kahan'.",
    Status.INFEASIBLE: "The data cannot be fitted under the bound. Raise the bound or check "
    "the model.",
    Status.CORRELATED_NOISE: "The noise seems not to be white, as the rule for lam assumes, so "
    "lam may be far too small. Give noise_covariance, or use lam=Discrepancy(noise) or "
    "lam='lcurve'. An error in K shows in the same way.",
}


@dataclass(frozen=True)
class History:
    """One entry for each step: λ, ‖W(Kx − b)‖, ‖Lx‖, and ‖x − truth‖/‖truth‖ (else NaN).

    Examples
    --------
    >>> import savart
    >>> from savart.problems import gravity
    >>> from savart.solvers import Count
    >>> case = gravity(64)
    >>> solution = savart.solve(case.K, case.b, method="cgne", stop=Count(3), truth=case.x)
    >>> solution.history.error.round(2).tolist()
    [0.33, 0.18, 0.12]
    """

    lam: Array
    residual: Array
    penalty: Array
    error: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The minimiser of ‖W(Kx − b)‖² + λ‖Lx‖², and how it was found.

    Attributes
    ----------
    x, lam, iterations, status
        The solution, its λ, the steps taken (0 for a direct solver) and why they ended.
    residual, penalty
        ‖W(Kx − b)‖ and ‖Lx‖. With several penalties, `lam` and `penalty` are arrays.
    dof, dof_error
        The trace of the influence matrix, where the solver came to know it, and its standard
        error, where it was estimated from enough probes to tell.
    choice
        The rule's curve, where a rule chose λ.
    history
        Present if asked for.
    stopped_by
        The stopping rule that chose this iterate, if one did.
    family
        The residual, penalty and trace for other λ, where the solver came to know them.

    Examples
    --------
    >>> import savart
    >>> solution = savart.solve([[1.0, 0.0], [0.0, 1.0]], [2.0, 4.0], lam=1.0)
    >>> solution.x.round(6).tolist(), solution.dof
    ([1.0, 2.0], 1.0)
    >>> solution.variance(noise=1.0).round(6).tolist()
    [0.5, 0.5]
    """

    x: Array
    lam: float
    iterations: int
    status: Status
    residual: float
    penalty: float
    dof: float | None = None
    dof_error: float | None = None
    choice: Choice | None = None
    history: History | None = None
    stopped_by: Stop | None = None
    family: Family | None = field(default=None, repr=False)

    def variance(
        self, *, noise: float | None = None, samples: int | None = None, rng: Seed = 0
    ) -> Array:
        """The diagonal of σ²(KᵀW²K + λLᵀL)⁻¹: the posterior variance of each unknown.

        Parameters
        ----------
        noise
            σ, the standard deviation of each weighted datum. By default σ² = ‖r‖² / (m − dof).
        samples, rng
            Estimate it from this many draws of the posterior, each of which costs a solve, to a
            relative error of √(2/samples). By default it is exact up to a few thousand unknowns,
            and takes 50 draws beyond.
        """
        if (solved := vars(self).get("_solved")) is None:
            raise InputError(
                "This solution is not as savart.solve returned it, and so does not know its K and "
                "L. Call variance() on the original; for a map, use result.uncertainty()."
            )
        return solved.variance(noise, samples, rng)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw x, the fit, and those known of the rule's curve, L-curve, history, Picard plot."""
        from savart.solvers.report._figure import draw

        return draw(self, vars(self).get("_solved"), figure)

    def __getstate__(self) -> dict[str, Any]:
        """Without the user's operators and callbacks, which may not pickle."""
        state = {name: value for name, value in vars(self).items() if name != "_solved"}
        try:
            pickle.dumps(self.stopped_by)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["stopped_by"] = None
        return state


class Solutions(tuple[Solution, ...]):
    """One `Solution` for each column of b.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> solutions = savart.solve(np.eye(2), [[2.0, 6.0], [4.0, 8.0]], lam=1.0)
    >>> solutions[1].x.round(6).tolist()
    [3.0, 4.0]
    """

    __slots__ = ()

    @property
    def x(self) -> Array:
        """The solutions as columns."""
        return np.column_stack([solution.x for solution in self])

    @property
    def lam(self) -> Array:
        return np.array([solution.lam for solution in self])

    @property
    def status(self) -> Status:
        """The first status that is not ok, or else that of the first column."""
        return next((s.status for s in self if not s.status.ok), self[0].status)


def solution_at(
    problem: Problem, x: Array, lam: float, misfit: Array | None = None, **known: Any
) -> Solution:
    """The `Solution` for x, with its other fields as `known`. A `misfit` b − Kx saves a product."""
    residual = norm(problem.misfit(x) if misfit is None else misfit)
    return Solution(x=x, lam=lam, residual=residual, penalty=seminorm(problem.L, x), **known)


def status_of(choice: Choice | None, converged: bool = True) -> Status:
    """The status of a solve whose λ came from `choice`."""
    if not converged:
        return Status.MAX_ITERATIONS
    if choice is None or choice.end is None:
        return Status.CONVERGED
    return Status.LAM_AT_LOWER_END if choice.end == "lower" else Status.LAM_AT_UPPER_END
