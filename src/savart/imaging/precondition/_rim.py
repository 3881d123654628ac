"""What the sample's rim adds to the preconditioner.

The penalty holds a rim pixel far more loosely than the Fourier symbol supposes. Each gets the
difference between the inverses of its true diagonal element and of the symbol's.
"""

import numpy as np
from pylops import LinearOperator

from savart._types import Apply, Array
from savart.imaging.model._geometry import spread
from savart.operators import Smoothness

_DEPTH = 3  # pixels


class RimCorrection:
    def __init__(
        self,
        penalty: Smoothness,
        inside: Array,
        pixel: tuple[float, float],
        edges: str,
        mask: LinearOperator | None,
    ) -> None:
        at_rim = np.pad(~inside, 1, constant_values=edges == "closed")
        for _ in range(_DEPTH):
            at_rim = spread(at_rim)
        at_rim = inside & at_rim[1:-1, 1:-1]
        dx, dy = pixel
        self._in_the_bulk = 6 / dx**4 + 6 / dy**4 + 8 / (dx * dy) ** 2
        diagonal = penalty.normal_diagonal().ravel()
        is_loose = at_rim.ravel() & (diagonal < 0.99 * self._in_the_bulk)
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
