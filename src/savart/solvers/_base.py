"""The interface of a solver, and the settings that the iterative ones share.

A solver imports all that its signature needs from here.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from savart._checks import check_count, check_positive
from savart._types import Seed
from savart.solvers._least_squares import Problem
from savart.solvers._settings import Checked
from savart.solvers._solution import Solution, Status
from savart.solvers.choice._rules import Rule
from savart.solvers.choice._stopping import Stops
from savart.solvers.choice._trace import TraceEstimator

__all__ = ["Iterative", "Lam", "Problem", "Rule", "Solution", "Solver", "Status", "Traits"]

Lam = float | Rule  # λ itself, or the rule that chooses it


@runtime_checkable
class Solver(Protocol):
    """What `solve` takes as its `method`. It may also define `traits(lam)`; see `Traits`.

    Examples
    --------
    >>> from savart.solvers import Direct, Solver
    >>> isinstance(Direct(), Solver)
    True
    """

    def solve(self, problem: Problem, lam: float | Rule) -> Solution:
        """Solve for this λ, or for the one that the rule chooses. Report trouble by status."""


@dataclass(frozen=True)
class Traits:
    """What a caller that builds problems must know of a solver.

    Attributes
    ----------
    penalised, linear
        Whether L regularises, and not the number of steps alone; whether x is linear in b.
    needs_symmetry, needs_full_rank
        Whether K must be square and symmetric; whether K and L must share no null space.
    needs_adjoint
        Whether it relies on `rmatvec` of K, which `solve` then tests.
    penalty
        The form of the penalty: "smooth" for ‖Lx‖², or else "tv", "adaptive" or "lplq".
    bounded
        Whether it keeps x within `bounds`.

    Examples
    --------
    >>> from savart.solvers import CG, Traits
    >>> Traits.of(CG(), 0.0).needs_symmetry
    True
    """

    penalised: bool = True
    linear: bool = True
    needs_symmetry: bool = False
    needs_full_rank: bool = False
    needs_adjoint: bool = True
    penalty: str = "smooth"
    bounded: bool = False

    @classmethod
    def of(cls, solver: Solver, lam: float | Rule) -> "Traits":
        """What the solver states for this `lam`, or else the defaults."""
        return solver.traits(lam) if hasattr(solver, "traits") else cls()


@dataclass(frozen=True, kw_only=True)
class Iterative(Checked):
    """The settings of an iterative solver. Each subclass says what its `tolerance` measures."""

    tolerance: float
    max_iterations: int
    stop: Stops = None
    trace: TraceEstimator | None = None
    history: bool = False
    rng: Seed = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("tolerance", self.tolerance, zero=True)
        check_count("max_iterations", self.max_iterations)
