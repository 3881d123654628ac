"""The settings that iterative solvers have in common."""

from dataclasses import dataclass

from savart._checks import check_count, check_positive
from savart._types import Seed
from savart.solvers.choice._stopping import Stops
from savart.solvers.choice._trace import TraceEstimator


@dataclass(frozen=True, kw_only=True)
class Iterative:
    """A base for solvers, each of which gives its own meaning and default to the first two."""

    tolerance: float
    max_iterations: int
    stop: Stops = None
    trace: TraceEstimator | None = None
    history: bool = False
    rng: Seed = 0

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance, zero=True)
        check_count("max_iterations", self.max_iterations)
