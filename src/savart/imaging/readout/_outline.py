"""Where a fit with a learnt prior found current."""

import numpy as np
from scipy import ndimage

from savart._types import Array

_FAINT = 0.05  # of the root mean square of |J|
_STRONG = 0.3
_NARROWEST = np.ones((5, 5), bool)  # of an empty region


def find_outline(j: Array, inside: Array) -> Array:
    """All but the empty regions. Lines on which J changes sign are too narrow to count as such."""
    typical = np.sqrt(np.mean(j[inside] ** 2))
    islands, _ = ndimage.label(j > _FAINT * typical)
    carries = np.isin(islands, islands[j > _STRONG * typical])
    reach = len(_NARROWEST)
    closed = ndimage.binary_closing(np.pad(carries, reach, "edge"), _NARROWEST)
    return closed[reach:-reach, reach:-reach] & inside
