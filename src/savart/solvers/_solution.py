"""What every solver returns."""

from dataclasses import dataclass
from enum import StrEnum

from savart._types import Array
from savart.solvers.choice._rules import Choice


class Status(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    STOPPED_BY_RULE = "stopped_by_rule"
    MAX_ITERATIONS = "max_iterations"
    LAM_AT_LOWER_END = "lam_at_lower_end"
    LAM_AT_UPPER_END = "lam_at_upper_end"
    ILL_CONDITIONED = "ill_conditioned"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"  # x was found elsewhere

    @property
    def ok(self) -> bool:
        """Whether the solution can be used without a second look."""
        return self not in _ADVICE

    @property
    def advice(self) -> str:
        """What went wrong and what to try next; empty if nothing did."""
        return _ADVICE.get(self, "")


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
}


@dataclass(frozen=True)
class History:
    """One entry for each step: λ, ‖W(Kx − b)‖, ‖Lx‖, and ‖x − truth‖/‖truth‖ (else NaN)."""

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
        ‖W(Kx − b)‖ and ‖Lx‖.
    dof, dof_error
        The trace of the influence matrix, where the solver came to know it, and its standard
        error, where it was estimated from enough probes to tell.
    choice
        The rule's curve, where a rule chose λ.
    history
        Present if asked for.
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


def status_of(choice: Choice | None, converged: bool = True) -> Status:
    """The status of a solve whose λ came from `choice`."""
    if not converged:
        return Status.MAX_ITERATIONS
    if choice is None or choice.end is None:
        return Status.CONVERGED
    return Status.LAM_AT_LOWER_END if choice.end == "lower" else Status.LAM_AT_UPPER_END
