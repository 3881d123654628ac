"""A preconditioner for any K, which removes L's part in the condition number."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from savart._types import Apply, Array
from savart.solvers import _linear as linear
from savart.solvers.direct._cholesky import SparseCholesky, TooLargeError

_STRIDE = 10.0  # The shifts δ that are tried lie a decade apart.
_DEEPEST_POLYNOMIAL = 4  # decades below ‖L‖², where the polynomial takes 140 products with LᵀL
_SHARPNESS = 4  # passes of the band filter that picks out the modes near a shift
_ABOVE = 2  # decades; a smaller shift would spread the eigenvalues of the modes that K decides
_MOST_DIAGONALS = 130
_MOST_TRIES = 12


class PenaltyPreconditioner:
    """Maps λ to (λδI + λLᵀL)⁻¹, an approximate inverse of KᵀK + λLᵀL.

    The shift δ lies somewhat above ‖Lv‖² for the modes v whose filter factor is 1/2. All rougher
    modes then have a preconditioned eigenvalue near one, and converge together. The inverse is a
    sparse factorisation if LᵀL is sparse, and otherwise a polynomial in LᵀL. Finding δ takes one
    product with K for each decade.
    """

    def __init__(self, K: LinearOperator, L: LinearOperator, max_memory: float) -> None:
        self._K, self._L = K, L
        # Power iterations underestimate the norm.
        self._top = 1.5 * linear.operator_norm(L) ** 2 or 1.0
        smoother: Callable[[float], Apply] = partial(_by_polynomial, L, self._top)
        self._deepest = _DEEPEST_POLYNOMIAL
        square = linear.sparse_square(L)
        if (square := find_stencil(L) if square is None else square) is not None:
            with suppress(TooLargeError):
                identity = scipy.sparse.identity(L.shape[1])
                gram = linear.Gram(aslinearoperator(square))
                smoother = SparseCholesky(identity, gram, max_memory=max_memory)
                self._deepest = int(-np.log10(np.finfo(linear.precision_of(L)).eps)) - 2
        self._smoother = lru_cache(1)(lambda level: smoother(_STRIDE**level / self._top))
        self._ratios: list[float] = []

    def __call__(self, lam: float) -> Apply:
        levels = range(1, self._deepest)
        level = next((i - _ABOVE for i in levels if self._ratio(i) >= lam), self._deepest)
        smooth = self._smoother(level)
        scale = _STRIDE**level / (self._top * (lam or 1.0))
        return lambda vector: scale * smooth(vector)

    def _ratio(self, level: int) -> float:
        """The λ that gives a filter factor of 1/2 where ‖Lv‖² is `level` decades below ‖L‖²."""
        if level > len(self._ratios):
            smooth = self._smoother(level)
            band = linear.generic_vector(self._K).astype(float)
            for _ in range(_SHARPNESS):
                band = smooth(band - smooth(band))
                band /= linear.norm(band) or 1.0
            band = band.astype(linear.precision_of(self._K))
            sigma, mu = linear.norm(self._K.matvec(band)), linear.seminorm(self._L, band)
            self._ratios.append((sigma / mu) ** 2 if mu else np.inf)
        return self._ratios[level - 1]


def _by_polynomial(L: LinearOperator, top: float, weight: float) -> Apply:
    """About (I + weight LᵀL)⁻¹, by Chebyshev's iteration. It is linear and positive definite."""
    half = weight * top / 2
    centre = 1 + half
    # With an odd count, an eigenvalue above `top` still gets a positive factor.
    steps = 2 * int(np.sqrt(half)) + 3

    def apply(residual: Array) -> Array:
        x = np.zeros(residual.size)
        step = residual / centre
        rho = half / centre
        for _ in range(steps):
            x += step
            residual = residual - step - weight * linear.apply_LtL(L, step)
            last, rho = rho, 1 / (2 * centre / half - rho)
            step = rho * last * step + 2 * rho / half * residual
        return x

    return apply


def find_stencil(L: LinearOperator) -> Any:
    """LᵀL as a sparse matrix, read from a few products, or None if it has many diagonals.

    Columns that share no row are read from one product, as in Curtis, Powell and Reid,
    IMA J. Appl. Math. 13, 117 (1974).
    """
    size = L.shape[1]
    dtype = linear.precision_of(L)
    rounding = 100 * np.finfo(dtype).eps
    trial = linear.generic_vector(L)
    wanted = linear.apply_LtL(L, trial)
    offsets = np.zeros(1, int)
    column = size // 2
    for _ in range(_MOST_TRIES):
        entries = np.abs(linear.apply_LtL(L, np.eye(1, size, column, dtype)[0]))
        found = np.flatnonzero(entries > rounding * entries.max()) - column
        offsets = np.union1d(offsets, np.r_[found, -found])
        if offsets.size > _MOST_DIAGONALS:
            return None
        matrix = _read_diagonals(L, offsets)
        missed = np.abs(matrix @ trial - wanted)
        if linear.norm(missed) <= rounding * linear.norm(wanted):
            return matrix
        column = int(np.argmax(missed))
    return None


def _read_diagonals(L: LinearOperator, offsets: Array) -> Any:
    size = L.shape[1]
    period = next(p for p in count(offsets.size) if np.unique(offsets % p).size == offsets.size)
    diagonals = np.zeros((offsets.size, size))
    for first in range(min(period, size)):
        comb = np.zeros(size, linear.precision_of(L))
        comb[first::period] = 1
        rows = np.arange(first, size, period) + offsets[:, None]
        diagonals[:, first::period] = linear.apply_LtL(L, comb).take(rows, mode="clip")
    matrix = scipy.sparse.dia_array((diagonals, -offsets), shape=(size, size)).tocsr()
    return (matrix + matrix.T) / 2
