"""What a prior is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from savart._types import Array, Progress
from savart.imaging._fit import Fit
from savart.imaging.methods import Method
from savart.solvers import Rule


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """`lam` is the user's, and `jc` any upper bound on |J|."""

    lam: float | Rule
    jc: Array | None = None
    max_iterations: int | None = None
    grows_mask: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        """Whether the currents are linear in the data, at a fixed λ."""
        return False

    @property
    def smooth_lam(self) -> float | Rule:
        """The λ, or the rule, for the smooth fit that comes first."""
        return self.lam

    @abstractmethod
    def refit(self, smooth: Fit, method: Method, progress: Progress) -> Fit: ...
