"""The solutions of one problem for all λ, as a rule sees them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from savart._types import Array


class Family(Protocol):
    """Figures of the solution x(λ). Each method maps a 1-D array of λ to an array of values.

    A(λ) is the influence matrix, which maps the weighted data to their fit.
    """

    @property
    def size(self) -> float:
        """The number of observations."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of λ worth searching, which follows from the scales of K and L."""

    def residual(self, lam: Array) -> Array:
        """‖W(Kx − b)‖²."""

    def penalty(self, lam: Array) -> Array:
        """‖Lx‖²."""

    def trace(self, lam: Array) -> Array:
        """tr A, the degrees of freedom of the fit."""

    def trace_squared(self, lam: Array) -> Array:
        """tr A²."""

    def change(self, lam: Array) -> Array:
        """‖L λ dx/dλ‖²."""


@dataclass(frozen=True)
class Modes:
    """A vector's squared coefficients `power` on directions that K and L scale independently.

    A direction v has `gain` = ‖Kv‖² and `cost` = ‖Lv‖². The fit keeps the share
    gain / (gain + λ cost) of it.
    """

    gain: Array
    cost: Array
    power: Array

    def kept(self, lam: Array) -> Array:
        return self.gain / self._total(lam)

    def lost(self, lam: Array) -> Array:
        # Not 1 − kept, which cancels where λ is small.
        return np.multiply.outer(lam, self.cost) / self._total(lam)

    def _total(self, lam: Array) -> Array:
        return self.gain + np.multiply.outer(lam, self.cost)


@dataclass(frozen=True)
class SpectralFamily:
    """A family in diagonal form: from a GSVD, a Fourier transform or a projected problem.

    `data` holds the modes of b, and `unreachable` the part of ‖b‖² outside them. `probe` holds
    the modes that make up the trace: each with power 1 if exact, or those of random probes.
    """

    size: float
    bounds: tuple[float, float]
    data: Modes
    unreachable: float
    probe: Modes

    def residual(self, lam: Array) -> Array:
        return self.data.lost(lam) ** 2 @ self.data.power + self.unreachable

    def penalty(self, lam: Array) -> Array:
        return (self.data.kept(lam) * self.data.lost(lam)) @ self.data.power / lam

    def trace(self, lam: Array) -> Array:
        return self.probe.kept(lam) @ self.probe.power

    def trace_squared(self, lam: Array) -> Array:
        return self.probe.kept(lam) ** 2 @ self.probe.power

    def change(self, lam: Array) -> Array:
        return (self.data.kept(lam) * self.data.lost(lam) ** 3) @ self.data.power / lam
