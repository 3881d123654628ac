"""What the sample's rim adds to the preconditioner.

The penalty holds a rim pixel far more loosely than the Fourier symbol supposes. Each gets the
difference between the inverses of its true diagonal element and of the symbol's.
"""

import numpy as np
from pylops import LinearOperator

from savart._types import Array
from savart.operators import Smoothness
from savart.operators._differences import padded
from savart.solvers._problem import Apply


class RimCorrection:
    def __init__(
        self,
        penalty: Smoothness,
        inside: Array,
        pixel: tuple[float, float],
        edges: str,
        mask: LinearOperator | None,
    ) -> None:
        wide = padded(padded(inside, 0, 1, edges), 1, 1, edges)
        at_rim = inside & ~(wide[2:, 1:-1] & wide[:-2, 1:-1] & wide[1:-1, 2:] & wide[1:-1, :-2])
        dx, dy = pixel
        self._in_the_bulk = 6 / dx**4 + 6 / dy**4 + 8 / (dx * dy) ** 2
        diagonal = penalty._normal_diagonal().ravel()
        is_loose = at_rim.ravel() & (diagonal < self._in_the_bulk)
        self._at_rim = diagonal[is_loose]
        self._unknowns = np.flatnonzero(is_loose if mask is None else mask.rmatvec(is_loose))

    def around(self, precondition: Apply, lam: float, rest: float) -> Apply:
        """`rest` is the diagonal element of all that is added to λLᵀL."""
        added = 1 / (rest + lam * self._at_rim) - 1 / (rest + lam * self._in_the_bulk)

        def corrected(residual: Array) -> Array:
            x = precondition(residual)
            x[self._unknowns] += added * residual[self._unknowns]
            return x

        return corrected
