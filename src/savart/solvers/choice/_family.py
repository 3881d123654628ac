"""The solutions of one problem for all λ, as a rule sees them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from savart._types import Array


class Family(Protocol):
    """Norms and traces of the solution x(λ). Each method maps a 1-D array of λ to its values.

    A(λ) is the influence matrix, which maps the weighted data to their fit.

    Examples
    --------
    >>> import numpy as np
    >>> import savart
    >>> family = savart.solve(np.eye(2), [3.0, 4.0], lam=1.0).family
    >>> family.trace(np.array([1.0, 3.0])).tolist()
    [1.0, 0.5]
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
    """A vector expanded in the generalised singular vectors v of K and L.

    Attributes
    ----------
    sigma2, mu2
        σ² = ‖Kv‖² and μ² = ‖Lv‖² for each v. σ²/μ² is the squared generalised singular value.
    power
        The vector's squared coefficient on each Kv/σ.
    """

    sigma2: Array
    mu2: Array
    power: Array

    @staticmethod
    def joined(parts: Iterable["Modes"]) -> "Modes":
        """All the modes of several vectors, whose traces then add up."""
        return Modes(*np.hstack([(part.sigma2, part.mu2, part.power) for part in parts]))

    def fitted(self, lam: Array | float) -> Any:
        """zᵀAz for this vector z. For a probe, that is its term of the trace."""
        return self.filter_factors(lam) @ self.power

    def penalty_term(self, lam: Array | float) -> Any:
        """λ‖Lx‖², for the x that is fitted to this vector."""
        return (self.filter_factors(lam) * self.residual_factors(lam)) @ self.power

    def filter_factors(self, lam: Array | float) -> Array:
        """σ² / (σ² + λμ²), the share of each mode that the fit keeps, with a row for each λ."""
        return self.sigma2 / (self.sigma2 + np.multiply.outer(lam, self.mu2))

    def residual_factors(self, lam: Array | float) -> Array:
        """λμ² / (σ² + λμ²), the share of each mode that stays in the residual."""
        # Subtracting the filter factors from 1 would lose all digits where λ is small.
        penalised = np.multiply.outer(lam, self.mu2)
        return penalised / (self.sigma2 + penalised)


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
        return self.data.residual_factors(lam) ** 2 @ self.data.power + self.unreachable

    def penalty(self, lam: Array) -> Array:
        return self.data.penalty_term(lam) / lam

    def trace(self, lam: Array) -> Array:
        return self.probe.fitted(lam)

    def trace_squared(self, lam: Array) -> Array:
        return self.probe.filter_factors(lam) ** 2 @ self.probe.power

    def change(self, lam: Array) -> Array:
        factors = self.data.filter_factors(lam) * self.data.residual_factors(lam) ** 3
        return factors @ self.data.power / lam
