"""The exact inverse of KᵀK + λLᵀL, as the preconditioner for small sources that overlap.

Where two sources overlap, their fields can cancel. A preconditioner with one block for each source
knows nothing of that, and the iteration then takes thousands of steps.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
from pylops import LinearOperator
from scipy.linalg import cho_factor, cho_solve

from savart._types import Apply, Array

MOST_UNKNOWNS = 4000  # Each matrix then takes 128 MB.
_RIDGE = 1e-11  # on a diagonal of ones; it keeps rounding from making the matrix indefinite


def gram_matrix(operator: LinearOperator) -> Array:
    """AᵀA, column by column."""
    size = operator.shape[1]
    gram = np.empty((size, size))
    for index in range(size):
        gram[index] = operator.rmatvec(operator.matvec(np.eye(1, size, index)[0]))
    return gram


def dense_inverse(
    data: Array, penalties: list[Array], lams: list[float], constants: Iterable[Array]
) -> Apply:
    """For KᵀK, each source's block of LᵀL and its λ, and the x that neither K nor L sees."""
    matrix = data.copy()
    start = 0
    for penalty, lam in zip(penalties, lams, strict=True):
        block = slice(start, start := start + len(penalty))
        matrix[block, block] += lam * penalty
    scale = np.maximum(matrix.diagonal(), 1e-300) ** -0.5
    matrix *= scale
    matrix *= scale[:, None]
    for constant in constants:
        unit = constant / scale / np.linalg.norm(constant / scale)
        matrix += np.outer(unit, unit)
    matrix.flat[:: len(matrix) + 1] += _RIDGE
    solve = partial(cho_solve, cho_factor(matrix.T, overwrite_a=True), check_finite=False)
    return lambda residual: scale * solve(scale * residual)
