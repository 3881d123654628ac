"""What the sample's rim adds to the preconditioner.

The penalty holds a rim pixel far more loosely than the Fourier symbol supposes. Each gets the
difference between the inverses of its true diagonal element and of the symbol's.
"""

import numpy as np
from pylops import LinearOperator
from scipy import ndimage

from savart._types import Apply, Array
from savart.operators import Smoothness


class RimCorrection:
    def __init__(
        self,
        penalty: Smoothness,
        inside: Array,
        pixel: tuple[float, float],
        edges: str,
        mask: LinearOperator | None,
    ) -> None:
        beyond = {"closed": "constant", "periodic": "wrap"}.get(edges, "nearest")
        cross = ndimage.generate_binary_structure(2, 1)
        at_rim = inside & ~ndimage.minimum_filter(inside, footprint=cross, mode=beyond)
        dx, dy = pixel
        self._in_the_bulk = 6 / dx**4 + 6 / dy**4 + 8 / (dx * dy) ** 2
        diagonal = penalty.normal_diagonal().ravel()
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
