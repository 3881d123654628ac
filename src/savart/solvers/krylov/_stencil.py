"""LᵀL as a sparse matrix, from a few products with an L that is a difference on a grid."""

from itertools import count
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from savart._types import Array
from savart.solvers._linear import generic_vector, norm, precision_of, stiffness

_MOST_DIAGONALS, _MOST_TRIES = 130, 12


def find_stencil(L: LinearOperator) -> Any:
    """LᵀL if it has few diagonals, whose entries may vary along them; and else None.

    Columns that share no row are read from one product, as in Curtis, Powell and Reid,
    IMA J. Appl. Math. 13, 117 (1974).
    """
    size, dtype = L.shape[1], precision_of(L)
    rounding = 100 * np.finfo(dtype).eps
    trial = generic_vector(L)
    wanted, offsets, column = stiffness(L, trial), np.zeros(1, int), size // 2
    for _ in range(_MOST_TRIES):
        entries = np.abs(stiffness(L, np.eye(1, size, column, dtype)[0]))
        found = np.flatnonzero(entries > rounding * entries.max()) - column
        offsets = np.union1d(offsets, np.r_[found, -found])
        if offsets.size > _MOST_DIAGONALS:
            return None
        matrix = _read_diagonals(L, offsets)
        missed = np.abs(matrix @ trial - wanted)
        if norm(missed) <= rounding * norm(wanted):
            return matrix
        column = int(np.argmax(missed))
    return None


def _read_diagonals(L: LinearOperator, offsets: Array) -> Any:
    size = L.shape[1]
    period = next(p for p in count(offsets.size) if np.unique(offsets % p).size == offsets.size)
    diagonals = np.zeros((offsets.size, size))
    for first in range(min(period, size)):
        comb = np.zeros(size, precision_of(L))
        comb[first::period] = 1
        rows = np.arange(first, size, period) + offsets[:, None]
        diagonals[:, first::period] = stiffness(L, comb).take(rows, mode="clip")
    matrix = scipy.sparse.dia_array((diagonals, -offsets), shape=(size, size)).tocsr()
    return (matrix + matrix.T) / 2
